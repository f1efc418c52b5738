// Vectors made of several hardware registers. A draw is one long chain of dependent
// operations, so the processor is kept busy only by running a few chains side by side.
#pragma once

#include <cstring>

#include "registers.h"

namespace {

constexpr int kParts = POMP_PARTS;
constexpr int kWidth = kParts * hw::kWidth;
constexpr double kNaN = __builtin_nan("");
constexpr double kInf = __builtin_inf();

template <class Register>
struct Pack {
  Register part[kParts];
};

typedef Pack<hw::Real> Real;
typedef Pack<hw::Word> Word;
typedef Pack<hw::Mask> Mask;

// The body of a function that returns a Type whose part i is the expression.
#define POMP_EACH(Type, ...)                                                    \
  Type result;                                                                  \
  _Pragma("GCC unroll 4") for (int i = 0; i < kParts; ++i) result.part[i] = __VA_ARGS__; \
  return result

#define POMP_OPERATOR(op, Type, Scalar)                                                    \
  POMP_INLINE Type operator op(Type a, Type b) { POMP_EACH(Type, a.part[i] op b.part[i]); } \
  POMP_INLINE Type operator op(Type a, Scalar b) { POMP_EACH(Type, a.part[i] op b); }       \
  POMP_INLINE Type operator op(Scalar a, Type b) { POMP_EACH(Type, a op b.part[i]); }

POMP_OPERATOR(+, Real, double)
POMP_OPERATOR(-, Real, double)
POMP_OPERATOR(*, Real, double)
POMP_OPERATOR(/, Real, double)
POMP_OPERATOR(+, Word, uint64_t)
POMP_OPERATOR(-, Word, uint64_t)
POMP_OPERATOR(*, Word, uint64_t)
POMP_OPERATOR(<<, Word, uint64_t)
POMP_OPERATOR(>>, Word, uint64_t)

// Words and masks share these, and on some instruction sets their type.
template <class R> POMP_INLINE Pack<R> operator&(Pack<R> a, Pack<R> b) { POMP_EACH(Pack<R>, a.part[i] & b.part[i]); }
template <class R> POMP_INLINE Pack<R> operator|(Pack<R> a, Pack<R> b) { POMP_EACH(Pack<R>, a.part[i] | b.part[i]); }
template <class R> POMP_INLINE Pack<R> operator~(Pack<R> a) { POMP_EACH(Pack<R>, ~a.part[i]); }
POMP_INLINE Word operator^(Word a, Word b) { POMP_EACH(Word, a.part[i] ^ b.part[i]); }
POMP_INLINE Word operator&(Word a, uint64_t b) { POMP_EACH(Word, a.part[i] & b); }
POMP_INLINE Word operator|(Word a, uint64_t b) { POMP_EACH(Word, a.part[i] | b); }
POMP_INLINE Real operator-(Real a) { POMP_EACH(Real, -a.part[i]); }

POMP_INLINE Real splat(double x) { POMP_EACH(Real, x - hw::Real{}); }
POMP_INLINE Real as_real(Word w) { POMP_EACH(Real, (hw::Real)w.part[i]); }
POMP_INLINE Word as_word(Real x) { POMP_EACH(Word, (hw::Word)x.part[i]); }
POMP_INLINE Real floor(Real x) { POMP_EACH(Real, hw::floor(x.part[i])); }
POMP_INLINE Real sqrt(Real x) { POMP_EACH(Real, hw::sqrt(x.part[i])); }
POMP_INLINE Real rint(Real x) { POMP_EACH(Real, hw::rint(x.part[i])); }
POMP_INLINE Real fma(Real a, Real b, Real c) { POMP_EACH(Real, hw::fma(a.part[i], b.part[i], c.part[i])); }
POMP_INLINE Real fma(Real a, double b, Real c) { return fma(a, splat(b), c); }
POMP_INLINE Real fma(Real a, Real b, double c) { return fma(a, b, splat(c)); }
POMP_INLINE Real fma(Real a, double b, double c) { return fma(a, splat(b), splat(c)); }
POMP_INLINE Real times_power_of_2(Real x, Real k) { POMP_EACH(Real, hw::times_power_of_2(x.part[i], k.part[i])); }
POMP_INLINE Real abs(Real x) { return as_real(as_word(x) & ~(uint64_t{1} << 63)); }
POMP_INLINE Real smallest(Real a, Real b) { POMP_EACH(Real, a.part[i] < b.part[i] ? a.part[i] : b.part[i]); }
POMP_INLINE Real select(Mask m, Real a, Real b) { POMP_EACH(Real, hw::select(m.part[i], a.part[i], b.part[i])); }

POMP_INLINE Mask lt(Real a, Real b) { POMP_EACH(Mask, hw::lt(a.part[i], b.part[i])); }
POMP_INLINE Mask le(Real a, Real b) { POMP_EACH(Mask, hw::le(a.part[i], b.part[i])); }
POMP_INLINE Mask eq(Real a, Real b) { POMP_EACH(Mask, hw::eq(a.part[i], b.part[i])); }
POMP_INLINE Mask eq(Word a, Word b) { POMP_EACH(Mask, hw::eq(a.part[i], b.part[i])); }
POMP_INLINE Mask signed_lt(Word a, Word b) { POMP_EACH(Mask, hw::signed_lt(a.part[i], b.part[i])); }
POMP_INLINE Mask lt(Real a, double b) { return lt(a, splat(b)); }
POMP_INLINE Mask le(Real a, double b) { return le(a, splat(b)); }
POMP_INLINE Mask lt(double a, Real b) { return lt(splat(a), b); }
POMP_INLINE Mask le(double a, Real b) { return le(splat(a), b); }
POMP_INLINE Mask is_rate(Real x) { return le(0.0, x) & lt(x, kInf); }
POMP_INLINE Mask is_count(Real x) { return is_rate(x) & le(x, floor(x)); }

POMP_INLINE bool any(Mask m) {
  hw::Mask all = m.part[0];
  for (int i = 1; i < kParts; ++i) all |= m.part[i];
  return hw::bits(all);
}

// Bit i is set if lane i is.
POMP_INLINE uint32_t lanes_of(Mask m) {
  uint32_t all = 0;
  for (int i = 0; i < kParts; ++i) all |= hw::bits(m.part[i]) << (i * hw::kWidth);
  return all;
}

template <class V, class T>
POMP_INLINE V load(const T* from) {
  V v;
#pragma GCC unroll 4
  for (int i = 0; i < kParts; ++i)
    std::memcpy(&v.part[i], from + i * (sizeof v.part[i] / sizeof(T)), sizeof v.part[i]);
  return v;
}

template <class V, class T>
POMP_INLINE void store(T* to, V v) {
#pragma GCC unroll 4
  for (int i = 0; i < kParts; ++i)
    std::memcpy(to + i * (sizeof v.part[i] / sizeof(T)), &v.part[i], sizeof v.part[i]);
}

}  // namespace

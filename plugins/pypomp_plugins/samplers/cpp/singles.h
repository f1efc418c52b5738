// Vectors of float32, which have twice the lanes of those of float64. They only ever decide what
// float64 would decide too: see screen.h.
#pragma once

#include "simd.h"

namespace {
namespace hw {

constexpr int kSingles = 2 * kWidth;
typedef float Single __attribute__((vector_size(8 * kWidth)));
typedef int32_t Int __attribute__((vector_size(8 * kWidth)));  // a comparison gives 0 or -1
typedef uint32_t Unsigned __attribute__((vector_size(8 * kWidth)));
typedef float HalfSingle __attribute__((vector_size(4 * kWidth)));

#if defined(__AVX512DQ__)

POMP_INLINE Single fma(Single a, Single b, Single c) { return _mm512_fmadd_ps(a, b, c); }
POMP_INLINE Single sqrt(Single x) { return _mm512_maskz_sqrt_ps(0xFFFF, x); }
POMP_INLINE Single floor(Single x) { return _mm512_maskz_roundscale_ps(0xFFFF, x, 9); }
POMP_INLINE unsigned signs(Int x) { return _mm512_movepi32_mask((__m512i)x); }

#elif defined(__AVX2__)

POMP_INLINE Single fma(Single a, Single b, Single c) { return _mm256_fmadd_ps(a, b, c); }
POMP_INLINE Single sqrt(Single x) { return _mm256_sqrt_ps(x); }
POMP_INLINE Single floor(Single x) { return _mm256_floor_ps(x); }
POMP_INLINE unsigned signs(Int x) { return _mm256_movemask_ps((Single)x); }

#elif defined(__aarch64__)

POMP_INLINE Single fma(Single a, Single b, Single c) { return vfmaq_f32(c, a, b); }
POMP_INLINE Single sqrt(Single x) { return vsqrtq_f32(x); }
POMP_INLINE Single floor(Single x) { return vrndmq_f32(x); }
POMP_INLINE unsigned signs(Int x) { return vaddvq_s32((int32x4_t)((x >> 31) & Int{1, 2, 4, 8})); }

#else

template <class Function>
POMP_INLINE Single each(Single x, Function f) { return Single{f(x[0]), f(x[1]), f(x[2]), f(x[3])}; }
POMP_INLINE Single fma(Single a, Single b, Single c) { return a * b + c; }
POMP_INLINE Single sqrt(Single x) { return each(x, [](float v) { return __builtin_sqrtf(v); }); }
POMP_INLINE Single floor(Single x) { return each(x, [](float v) { return __builtin_floorf(v); }); }
POMP_INLINE unsigned signs(Int x) {
  return (x[0] < 0) | (x[1] < 0) << 1 | (x[2] < 0) << 2 | (x[3] < 0) << 3;
}

#endif

}  // namespace hw

constexpr int kSingles = kParts * hw::kSingles;
typedef Pack<hw::Single> Single;
typedef Pack<hw::Int> Int;

POMP_OPERATOR(+, Single, float)
POMP_OPERATOR(-, Single, float)
POMP_OPERATOR(*, Single, float)
POMP_OPERATOR(/, Single, float)
POMP_OPERATOR(-, Int, int32_t)

// A sum wraps round, since the lanes that are not wanted may hold any bits.
POMP_INLINE Int operator+(Int a, Int b) { POMP_EACH(Int, (hw::Int)((hw::Unsigned)a.part[i] + (hw::Unsigned)b.part[i])); }
POMP_INLINE Int operator+(Int a, int32_t b) { POMP_EACH(Int, a.part[i] + b); }

POMP_INLINE Single single(Single x) { return x; }
POMP_INLINE Single single(float x) { POMP_EACH(Single, x - hw::Single{}); }
POMP_INLINE Single as_single(Int x) { POMP_EACH(Single, (hw::Single)x.part[i]); }
POMP_INLINE Int as_int(Single x) { POMP_EACH(Int, (hw::Int)x.part[i]); }
POMP_INLINE Single to_single(Int x) { POMP_EACH(Single, __builtin_convertvector(x.part[i], hw::Single)); }
POMP_INLINE Int operator<<(Int x, int by) { POMP_EACH(Int, (hw::Int)((hw::Unsigned)x.part[i] << by)); }
POMP_INLINE Int operator>>(Int x, int by) { POMP_EACH(Int, (hw::Int)((hw::Unsigned)x.part[i] >> by)); }
POMP_INLINE Int operator^(Int x, int32_t y) { POMP_EACH(Int, x.part[i] ^ y); }
POMP_INLINE Single sqrt(Single x) { POMP_EACH(Single, hw::sqrt(x.part[i])); }
POMP_INLINE Single floor(Single x) { POMP_EACH(Single, hw::floor(x.part[i])); }
POMP_INLINE Single abs(Single x) { return as_single(as_int(x) & (Int{} + INT32_MAX)); }
POMP_INLINE Int operator<(Single a, Single b) { POMP_EACH(Int, a.part[i] < b.part[i]); }
POMP_INLINE Int operator<(Single a, float b) { return a < single(b); }
POMP_INLINE Int operator<(float a, Single b) { return single(a) < b; }
POMP_INLINE Single select(Int m, Single a, Single b) { POMP_EACH(Single, m.part[i] < 0 ? a.part[i] : b.part[i]); }
POMP_INLINE Single only(Int m, Single x) { return as_single(m & as_int(x)); }
POMP_INLINE Single at_most(Single x, float top) { return select(x < top, x, single(top)); }

// The smaller of two as unsigned integers, by which every negative float is large.
POMP_INLINE Single least_positive(Single a, Single b) {
  POMP_EACH(Single, (hw::Single)((hw::Unsigned)a.part[i] < (hw::Unsigned)b.part[i]
                                     ? (hw::Unsigned)a.part[i] : (hw::Unsigned)b.part[i]));
}

template <class B, class C>
POMP_INLINE Single fma(Single a, B b, C c) {
  POMP_EACH(Single, hw::fma(a.part[i], single(b).part[i], single(c).part[i]));
}

// Bit i is set if lane i is.
POMP_INLINE uint64_t lanes_of(Int m) {
  uint64_t all = 0;
  for (int i = 0; i < kParts; ++i) all |= uint64_t{hw::signs(m.part[i])} << (i * hw::kSingles);
  return all;
}

POMP_INLINE void store_rounded(float* to, Real x) {
#pragma GCC unroll 4
  for (int i = 0; i < kParts; ++i) {
    const auto rounded = __builtin_convertvector(x.part[i], hw::HalfSingle);
    std::memcpy(to + i * hw::kWidth, &rounded, sizeof rounded);
  }
}

POMP_INLINE Real load_widened(const float* from) {
  Real x;
#pragma GCC unroll 4
  for (int i = 0; i < kParts; ++i) {
    hw::HalfSingle narrow;
    std::memcpy(&narrow, from + i * hw::kWidth, sizeof narrow);
    x.part[i] = __builtin_convertvector(narrow, hw::Real);
  }
  return x;
}

// The high or the low halves of `kSingles` words.
template <int kHigh>
POMP_INLINE Int load_halves(const uint64_t* from) {
  const Int words[] = {load<Int>((const char*)from), load<Int>((const char*)(from + kWidth))};
  Int halves;
#pragma GCC unroll 4
  for (int i = 0; i < kParts; ++i) {
    const hw::Int a = words[2 * i / kParts].part[2 * i % kParts];
    const hw::Int b = words[(2 * i + 1) / kParts].part[(2 * i + 1) % kParts];
#define POMP_FOUR(k) kHigh + 8 * k, kHigh + 8 * k + 2, kHigh + 8 * k + 4, kHigh + 8 * k + 6
#if defined(__AVX512DQ__)
    halves.part[i] = __builtin_shufflevector(a, b, POMP_FOUR(0), POMP_FOUR(1), POMP_FOUR(2), POMP_FOUR(3));
#elif defined(__AVX2__)
    halves.part[i] = __builtin_shufflevector(a, b, POMP_FOUR(0), POMP_FOUR(1));
#else
    halves.part[i] = __builtin_shufflevector(a, b, POMP_FOUR(0));
#endif
  }
  return halves;
}

}  // namespace

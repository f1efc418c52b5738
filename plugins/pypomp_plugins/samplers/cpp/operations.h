// What the machine can do to up to four registers. pypomp_core.backend.native gives them meaning.
// a, b, c and d are the operands as doubles, and p, q and r the first three as integers.
#pragma once

#include "functions.h"
#include "stream.h"

namespace {

POMP_INLINE Word bits(Word w) { return w; }
POMP_INLINE Word bits(Real x) { return as_word(x); }

POMP_INLINE Word flag(Mask m) { return as_word(select(m, as_real(Word{} + 1), Real{})); }

// A NaN wins.
POMP_INLINE Real larger(Real a, Real b) { return select(le(b, a) | ~eq(a, a), a, b); }
POMP_INLINE Real smaller(Real a, Real b) { return select(le(a, b) | ~eq(a, a), a, b); }

// A shift by 64 or more leaves nothing.
POMP_INLINE Word if_within(Word count, Word shifted) {
  return as_word(select(eq(count >> 6, Word{}), as_real(shifted), Real{}));
}

template <class To, class From, class Function>
POMP_INLINE Word each_lane(Word p, Word q, Function function) {
  From x[kWidth], y[kWidth];
  To made[kWidth];
  store(x, p), store(y, q);
  for (int i = 0; i < kWidth; ++i) made[i] = function(x[i], y[i]);
  return load<Word>(made);
}

#define POMP_LANES(To, From, ...) \
  each_lane<To, From>(p, q, [](From x, [[maybe_unused]] From y) -> To { return __VA_ARGS__; })
#define POMP_LIBRARY(name) POMP_PATCHED(Mask{}, a, a, std::name)
#define POMP_LIBRARY2(name) \
  patched(Mask{}, a, a, b, [](double x, double y) { return std::name(x, y); })

// Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011), which jax.random uses.
// The first 32-bit word is the high half.
POMP_INLINE Word threefry(Word key, Word counter) {
  constexpr uint64_t kLow = 0xFFFFFFFF;
  constexpr int kTurns[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const Word keys[3] = {key >> 32, key, (key >> 32) ^ key ^ (Word{} + 0x1BD11BDA)};
  Word x = (counter >> 32) + keys[0], y = counter + keys[1];
#pragma GCC unroll 5
  for (int i = 0; i < 5; ++i) {
#pragma GCC unroll 4
    for (const int turn : kTurns[i % 2]) {
      x = x + y;
      y = ((y << turn) | ((y & kLow) >> (32 - turn))) ^ x;
    }
    x = x + keys[(i + 1) % 3];
    y = y + keys[(i + 2) % 3] + (i + 1);
  }
  return (x << 32) | (y & kLow);
}

}  // namespace

// An operation named first_second gives the result of the first to the second, as its first
// operand, and one named first_rsecond as its last. The rounding is that of the two apart.
#define POMP_THEN(X, first, made)                                                       \
  X(first##_add, (made) + c) X(first##_sub, (made) - c) X(first##_rsub, c - (made)) \
  X(first##_mul, (made) * c) X(first##_div, (made) / c) X(first##_rdiv, c / (made))
#define POMP_IF(X, test, holds)                                                      \
  X(test##_select, select(holds, c, d)) X(test##_iand, as_word(select(holds, c, Real{})) & 1) \
  X(test##_ior, flag(holds) | r)

#define POMP_OPERATIONS(X)                                                                    \
  POMP_THEN(X, add, a + b) POMP_THEN(X, sub, a - b)                                           \
  POMP_THEN(X, mul, a * b) POMP_THEN(X, div, a / b)                                           \
  POMP_IF(X, lt, lt(a, b)) POMP_IF(X, le, le(a, b))                                           \
  POMP_IF(X, eq, eq(a, b)) POMP_IF(X, ilt, signed_lt(p, q))                                   \
  X(imul_iadd, p * q + r)                                                                     \
  X(iadd_mix, mix(p + q))                                                                     \
  X(unit, unit(p))                                                                            \
  X(copy, p)                                                                                  \
  X(add, a + b)                                                                               \
  X(sub, a - b)                                                                               \
  X(mul, a * b)                                                                               \
  X(div, a / b)                                                                               \
  X(max, larger(a, b))                                                                        \
  X(min, smaller(a, b))                                                                       \
  X(floor, floor(a))                                                                          \
  X(rint, rint(a))                                                                            \
  X(sqrt, sqrt(a))                                                                            \
  X(lt, flag(lt(a, b)))                                                                       \
  X(le, flag(le(a, b)))                                                                       \
  X(eq, flag(eq(a, b)))                                                                       \
  X(select, select(eq(p, Word{}), c, b))                                                      \
  X(iadd, p + q)                                                                              \
  X(isub, p - q)                                                                              \
  X(imul, p * q)                                                                              \
  X(iand, p & q)                                                                              \
  X(ior, p | q)                                                                               \
  X(ixor, p ^ q)                                                                              \
  X(left, if_within(q, p << (q & 63)))                                                        \
  X(right, if_within(q, p >> (q & 63)))                                                       \
  X(ilt, flag(signed_lt(p, q)))                                                               \
  X(ieq, flag(eq(p, q)))                                                                      \
  X(udiv, POMP_LANES(uint64_t, uint64_t, y ? x / y : ~y))                                     \
  X(idiv, POMP_LANES(uint64_t, int64_t, y == 0 ? -1 : y == -1 ? 0 - uint64_t(x) : x / y))     \
  X(from_signed, POMP_LANES(double, int64_t, x))                                              \
  X(from_unsigned, POMP_LANES(double, uint64_t, x))                                           \
  X(to_signed, POMP_LANES(int64_t, double, x != x ? 0 : x >= 0x1p63 ? INT64_MAX               \
                                           : x <= -0x1p63 ? INT64_MIN : int64_t(x)))          \
  X(mix, mix(p))                                                                              \
  X(threefry, threefry(p, q))                                                                 \
  X(exp, whole::exp(a))                                                                       \
  X(expm1, whole::expm1(a))                                                                   \
  X(log, whole::log(a))                                                                       \
  X(log1p, whole::log1p(a))                                                                   \
  X(pow, whole::pow(a, b))                                                                    \
  X(lgamma, whole::lgamma(a))                                                                 \
  X(erf, whole::erf(a))                                                                       \
  X(erfc, whole::erfc(a))                                                                     \
  X(exp2, POMP_LIBRARY(exp2))                                                                 \
  X(cbrt, POMP_LIBRARY(cbrt))                                                                 \
  X(sin, POMP_LIBRARY(sin))                                                                   \
  X(cos, POMP_LIBRARY(cos))                                                                   \
  X(tan, POMP_LIBRARY(tan))                                                                   \
  X(asin, POMP_LIBRARY(asin))                                                                 \
  X(acos, POMP_LIBRARY(acos))                                                                 \
  X(atan, POMP_LIBRARY(atan))                                                                 \
  X(sinh, POMP_LIBRARY(sinh))                                                                 \
  X(cosh, POMP_LIBRARY(cosh))                                                                 \
  X(tanh, POMP_LIBRARY(tanh))                                                                 \
  X(asinh, POMP_LIBRARY(asinh))                                                               \
  X(acosh, POMP_LIBRARY(acosh))                                                               \
  X(atanh, POMP_LIBRARY(atanh))                                                               \
  X(atan2, POMP_LIBRARY2(atan2))                                                              \
  X(rem, POMP_LIBRARY2(fmod))                                                                 \
  X(nextafter, POMP_LIBRARY2(nextafter))

// Vector log, exp and sin, to a few units in the last place, on the ranges that
// the samplers need. Each is a range reduction and a polynomial.
#pragma once

#include "simd.h"

namespace {

constexpr double kLn2 = 0.6931471805599453;
constexpr double kLn2High = 0x1.62E42FEp-1, kLn2Low = 0x1.F473DE6AF278Fp-30;
constexpr double kPi = 3.141592653589793;

template <int N>
struct Series {
  double c[N] = {};

  constexpr Series(const double (&terms)[N]) {
    for (int i = 0; i < N; ++i) c[i] = terms[i];
  }

  template <class Term>
  constexpr explicit Series(Term term) {
    for (int i = 0; i < N; ++i) c[i] = term(i);
  }

  // Even and odd terms run as two chains, which halves the latency.
  POMP_INLINE Real operator()(Real x) const {
    static_assert(N % 2 == 0);
    const Real xx = x * x;
    Real even = splat(c[N - 2]), odd = splat(c[N - 1]);
#pragma GCC unroll 16
    for (int i = N - 4; i >= 0; i -= 2) {
      even = fma(even, xx, splat(c[i]));
      odd = fma(odd, xx, splat(c[i + 1]));
    }
    return fma(odd, x, even);
  }
};

// (2 atanh(s) - 2s) / s^3 in s^2, (exp(r) - 1 - r) / r^2 in r, and (sin(x) - x) / x^3 in x^2. Each
// is the interpolant at Chebyshev points of the range on which it is used.
constexpr Series<8> kAtanh({0.6666666666666666, 0.4000000000000088, 0.2857142857080323,
                            0.2222222239180047, 0.18181795630884753, 0.15386240205813478,
                            0.13268759668560612, 0.13086767009948175});
constexpr Series<10> kExp({0.5000000000000001, 0.16666666666666669, 0.04166666666662413,
                           0.008333333333330062, 0.0013888888917213717, 0.00019841269863053618,
                           2.4801521295954376e-05, 2.7557268459997064e-06, 2.7620088445409746e-07,
                           2.510038549551032e-08});
constexpr Series<8> kSin({-0.16666666666666666, 0.008333333333333316, -0.00019841269841254974,
                          2.7557319219163234e-06, -2.5052107616996182e-08, 1.6058977312464087e-10,
                          -7.643970296798572e-13, 2.7314447669863995e-15});
constexpr Series<6> kStirling({1.0 / 12, -1.0 / 360, 1.0 / 1260, -1.0 / 1680, 1.0 / 1188,
                               -691.0 / 360360});

// x = 2^exponent * mantissa, with the mantissa in [sqrt(1/2), sqrt(2)).
struct Reduced {
  Word biased;
  Real exponent, mantissa;

  POMP_INLINE explicit Reduced(Real x) {
    constexpr uint64_t kOne = 0x3FF0000000000000, kRootHalf = 0x3FE6A09E667F3BCD;
    const Word shifted = as_word(x) + (kOne - kRootHalf);
    biased = shifted >> 52;
    exponent = as_real(biased | 0x4330000000000000) - (0x1p52 + 1023);
    mantissa = as_real((shifted & 0x000FFFFFFFFFFFFF) + kRootHalf);
  }

  // log(2^exponent * (1 + f)), by log(1 + f) = 2 atanh(f / (2 + f)).
  POMP_INLINE Real log(Real f) const {
    const Real s = f / (2.0 + f), ss = s * s;
    return fma(exponent, kLn2, fma(s * ss, kAtanh(ss), s + s));
  }
};

// For positive, normal x.
POMP_INLINE Real log(Real x) {
  const Reduced r(x);
  return r.log(r.mantissa - 1.0);
}

// For -1 < x < 2^1000. What rounding took from 1 + x is put back.
POMP_INLINE Real log1p(Real x) {
  const Real u = 1.0 + x;
  const Reduced r(u);
  const Real scale = as_real((2046 - r.biased) << 52);
  return r.log(fma(x - (u - 1.0), scale, r.mantissa - 1.0));
}

// exp(x) = scale * (1 + rest), for x <= 709. Below the normal range the scale is 0.
struct Exponential {
  Real scale, rest;

  POMP_INLINE explicit Exponential(Real x) {
    constexpr double kRound = 0x1.8p52 + 1023;
    x = select(lt(x, -709.0), splat(-709.0), x);
    const Real shifted = fma(x, 1 / kLn2, kRound), k = shifted - kRound;
    const Real r = fma(k, -kLn2Low, fma(k, -kLn2High, x));
    scale = as_real(as_word(shifted) << 52);
    rest = fma(r * r, kExp(r), r);
  }
};

POMP_INLINE Real exp(Real x) {
  const Exponential e(x);
  return fma(e.scale, e.rest, e.scale);
}

POMP_INLINE Real expm1(Real x) {
  const Exponential e(x);
  return fma(e.scale, e.rest, e.scale - 1.0);
}

// For |x| <= pi / 2.
POMP_INLINE Real sin(Real x) {
  const Real xx = x * x;
  return fma(x * xx, kSin(xx), x);
}

// log gamma(x) - [log sqrt(2 pi) + (x - 1/2) log x - x], for x >= 10.
POMP_INLINE Real stirling_series(Real x) {
  const Real r = 1.0 / x;
  return r * kStirling(r * r);
}

// log k! - [log sqrt(2 pi) + (k + 1/2) log(k + 1) - (k + 1)], for a count k.
POMP_INLINE Real stirling_tail(Real k) {
  Real tail = stirling_series(k + 1.0);
  if (any(le(0.0, k) & lt(k, 10.0))) {
    constexpr double kFirst[] = {
        0.08106146679532726, 0.0413406959554093, 0.02767792568499834, 0.020790672103765093,
        0.016644691189821193, 0.013876128823070748, 0.01189670994589177, 0.010411265261972096,
        0.009255462182712733, 0.00833056343336287,
    };
    for (int i = 9; i >= 0; --i) tail = select(le(k, i), splat(kFirst[i]), tail);
  }
  return tail;
}

}  // namespace

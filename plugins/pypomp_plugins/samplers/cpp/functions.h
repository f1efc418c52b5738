// The C library's functions on vectors, for every argument. Each has a vector path for the usual
// range and hands any other lane to the library, so a lane never depends on its neighbours.
// The sums and products here carry their rounding errors, so the compiler must not fuse them.
#pragma once

#include <cmath>

#include "elementary.h"

namespace {

// `made`, but the library's `function` in the lanes where `wanted` is set.
template <class Function>
__attribute__((noinline)) void by_library(double* made, const double* wanted, const double* x,
                                          const double* y, Function function) {
  for (int i = 0; i < kWidth; ++i) {
    if (!wanted[i]) continue;
    const bool same = i && wanted[i - 1] && !std::memcmp(x + i, x + i - 1, sizeof *x) &&
                      !std::memcmp(y + i, y + i - 1, sizeof *y);
    made[i] = same ? made[i - 1] : function(x[i], y[i]);
  }
}

template <class Function>
POMP_INLINE Real patched(Mask usual, Real made, Real x, Real y, Function function) {
  if (!hw::kFuses) usual = Mask{};  // the vector paths rest on a fused multiply-add
  if (__builtin_expect(!any(~usual), 1)) return made;
  double out[kWidth], wanted[kWidth], xs[kWidth], ys[kWidth];
  store(out, made), store(wanted, select(usual, Real{}, splat(1.0))), store(xs, x), store(ys, y);
  by_library(out, wanted, xs, ys, function);
  return load<Real>(out);
}

#define POMP_PATCHED(usual, made, x, name) \
  patched(usual, made, x, x, [](double value, double) { return name(value); })

// The samplers' versions, which those below would hide.
POMP_INLINE Real quick_log(Real x) { return log(x); }
POMP_INLINE Real quick_log1p(Real x) { return log1p(x); }
POMP_INLINE Real quick_expm1(Real x) { return expm1(x); }

namespace whole {

constexpr double kLeastNormal = 0x1p-1022;

struct Pair {
  Real high, low;
};

// For positive, normal x, to about 2^-58.
POMP_INLINE Pair long_log(Real x) {
  const Reduced reduced(x);
  const Real f = reduced.mantissa - 1.0, d = 2.0 + f, inverse = 1.0 / d;
  const Real s = f * inverse, ss = s * s;
  const Real slip = fma(-s, f - (d - 2.0), fma(-s, d, f)) * inverse;
  const Real whole = reduced.exponent * kLn2High, sum = fma(splat(2.0), s, whole);
  const Real small = fma(reduced.exponent, splat(kLn2Low), fma(splat(2.0), s, whole - sum));
  const Real rest = fma(s * ss, kAtanh(ss), fma(slip, fma(ss, splat(2.0), splat(2.0)), small));
  const Real high = sum + rest;
  return {high, (sum - high) + rest};
}

// exp(x + low), for any x and a tiny `low`.
POMP_INLINE Real long_exp(Real x, Real low) {
  constexpr double kRound = 0x1.8p52;
  x = select(lt(x, -750.0), splat(-750.0), select(lt(710.0, x), splat(710.0), x));
  const Real k = fma(x, splat(1 / kLn2), splat(kRound)) - kRound;
  const Real near = fma(k, splat(-kLn2High), x), shift = fma(k, splat(-kLn2Low), low);
  const Real r = near + shift, first = 1.0 + r;
  const Real lost = ((1.0 - first) + r) + ((near - r) + shift);
  return times_power_of_2(first + fma(r * r, kExp(r), lost), k);
}

POMP_INLINE Mask is_normal(Real x) { return le(kLeastNormal, x) & lt(x, kInf); }

POMP_INLINE Real exp(Real x) { return POMP_PATCHED(~Mask{}, long_exp(x, Real{}), x, std::exp); }

POMP_INLINE Real expm1(Real x) {
  const Real made = select(eq(x, Real{}), x, quick_expm1(x));
  return POMP_PATCHED(le(x, 700.0), made, x, std::expm1);
}

POMP_INLINE Real log(Real x) {
  const Mask zero = eq(x, Real{});
  const Real made = select(zero, splat(-kInf), long_log(x).high);
  return POMP_PATCHED(is_normal(x) | zero, made, x, std::log);
}

POMP_INLINE Real log1p(Real x) {
  const Mask tiny = lt(abs(x), 0x1p-54), endless = eq(x, splat(kInf));
  const Real made = select(tiny | endless, x, quick_log1p(x));
  return POMP_PATCHED((lt(-1.0, x) & lt(x, 0x1p999)) | endless, made, x, std::log1p);
}

// The logarithm's error grows with y, so a large y goes to the library.
POMP_INLINE Real pow(Real x, Real y) {
  const Pair l = long_log(x);
  const Real high = y * l.high, low = fma(y, l.low, fma(y, l.high, -high));
  const Mask zero = eq(as_word(x), Word{}) & lt(0.0, y);
  return patched((is_normal(x) & le(abs(y), 8.0)) | zero,
                 select(zero, Real{}, long_exp(high, low)), x, y,
                 [](double base, double power) { return std::pow(base, power); });
}

inline double library_lgamma(double x) {
#ifdef __GLIBC__
  int sign;  // std::lgamma writes it to a global
  return lgamma_r(x, &sign);
#else
  return std::lgamma(x);  // elsewhere that global may be written too, but nothing here reads it
#endif
}

// Stirling's series, after raising x to 10 or more. Near the zeros the error is absolute.
POMP_INLINE Real lgamma(Real x) {
  const Mask usual = le(0x1p-999, x) & lt(x, 0x1p999);
  Real z = select(usual, x, splat(10.0)), product = splat(1.0);
  const bool raised = any(lt(z, 10.0));
  for (int i = 0; raised && i < 10; ++i) {
    const Mask below = lt(z, 10.0);
    product = select(below, product * z, product);
    z = select(below, z + 1.0, z);
  }
  Real made = fma(z - 0.5, quick_log(z) - 1.0, stirling_series(z) + 0.41893853320467274);
  if (raised) made = select(eq(x, splat(1.0)) | eq(x, splat(2.0)), Real{}, made - quick_log(product));
  return POMP_PATCHED(usual, made, x, library_lgamma);
}

constexpr double factorial(int n) { return n < 2 ? 1.0 : n * factorial(n - 1); }

constexpr Series<12> kErf([](int i) {
  return (i % 2 ? -1.1283791670955126 : 1.1283791670955126) / (factorial(i) * (2 * i + 1));
});

// (1 + 2x) exp(x^2) erfc(x) for 0 <= x <= 28, as a polynomial in (x - 3.75) / (x + 3.75). The form
// is Shepherd and Laframboise's (1981); this is its interpolant at 22 Chebyshev points.
constexpr Series<22> kErfc({
    1.2375126308378277,      -0.14024059858554663,    0.003585415485439576,
    0.08227673849010006,     -0.10880393014045761,    0.09230432116225044,
    -0.05869339861557158,    0.028362277383047398,    -0.009746579295257933,
    0.0017556262284450098,   0.0002937121574245422,   -0.00029015641208476314,
    5.165421548248807e-05,   2.23931981882943e-05,    -1.1454173186951395e-05,
    -9.950701048660069e-07,  1.7612484630167294e-06,  -2.5767825896065018e-08,
    -2.5877777061012165e-07, -2.4939883909341244e-09, 3.0765786106553526e-08,
    5.5756980008862325e-09,
});

// erfc(|x|)
POMP_INLINE Real tail(Real x) {
  const Real a = select(lt(28.0, abs(x)), splat(28.0), abs(x)), square = a * a;
  return kErfc((a - 3.75) / (a + 3.75)) / fma(a, splat(2.0), splat(1.0)) *
         long_exp(-square, fma(-a, a, square));
}

POMP_INLINE Real erfc(Real x) {
  const Real far = tail(x);
  const Real made = select(lt(x, 0.0), 2.0 - far, far), near = fma(-x, kErf(x * x), splat(1.0));
  return POMP_PATCHED(~Mask{}, select(lt(abs(x), 0.45), near, made), x, std::erfc);
}

POMP_INLINE Real erf(Real x) {
  const Real far = 1.0 - tail(x), made = select(lt(x, 0.0), -far, far);
  return POMP_PATCHED(~Mask{}, select(lt(abs(x), 0.45), x * kErf(x * x), made), x, std::erf);
}

}  // namespace whole
}  // namespace

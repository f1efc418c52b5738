// What a binomial or Poisson draw is, in float64: inversion below a mean of 16, and above it
// transformed rejection. A Poisson draw is the limit of a binomial one as p goes to 0.
//
// W. Hörmann (1993), "The generation of binomial random variates", J. Stat. Comput. Simul. 46,
// 101-110. The hat has the shape of his BTRS. His height is a multiple of the mass at the mode, and
// ours is a little higher and needs no mode. test_envelopes.py checks that it covers the mass.
#pragma once

#include "lanes.h"

namespace {

constexpr double kInversionBelow = 16;
constexpr int kLongestSearch = 96;  // with a mean under 16, P(X > 96) < 1e-41

constexpr Series<kLongestSearch> kReciprocal([](int i) { return 1.0 / (i + 1); });

// An attempt's two uniforms. Their leading 32 bits are the halves of one hash, which is all that
// screen.h needs of them.
struct Uniforms {
  Real u, v;

  POMP_INLINE explicit Uniforms(Word stream) {
    const Word leading = hash(stream, 0), trailing = hash(stream, 1);
    u = unit((leading & 0xFFFFFFFF00000000) | (trailing >> 32));
    v = unit((leading << 32) | (trailing & 0xFFFFFFFF));
  }
};

// Sequential search, where P(k + 1) = P(k) * (top - k * slope) * odds / (k + 1).
// A uniform that rounding leaves above the total mass is rejected.
POMP_INLINE Attempt invert(Real u, Real mass, Real top, double slope, Real odds) {
  Real count = {}, cumulative = mass;
  Mask beyond = lt(cumulative, u);
  for (int k = 0; k < kLongestSearch && any(beyond); ++k) {
    count = select(beyond, count + 1.0, count);
    mass = mass * (top * (odds * kReciprocal.c[k]));
    top = top - slope;
    cumulative = cumulative + mass;
    beyond = lt(cumulative, u);
  }
  return {count, ~beyond};
}

// The logarithm of sqrt(2 pi (k + 1)) times the Poisson mass at k, where `excess` is k + 1 - mean.
// No large terms cancel, whatever the mean is.
POMP_INLINE Real scaled_log_mass(Real k, Real mean, Real excess) {
  return excess - k * log1p(excess / mean) - stirling_tail(k);
}

// For p <= 1/2. A Poisson draw has its mean in `n`, and a `p` of 1.
template <bool kBinomial>
POMP_INLINE Attempt count_attempt(Word stream, Real n, Real p) {
  const Uniforms uniforms(stream);
  const Real mean = n * p, q = kBinomial ? 1.0 - p : splat(1.0);
  const Mask small = lt(mean, kInversionBelow);
  Attempt searched = {};
  if (any(small)) {
    const Real u = select(small, uniforms.u, splat(-1.0));
    searched = kBinomial ? invert(u, exp(n * log1p(-p)), n, 1.0, p / q)
                         : invert(u, exp(-mean), splat(1.0), 0.0, mean);
    if (!any(~small)) return searched;
  }
  const Real b = 1.15 + 2.53 * sqrt(mean * q);
  const Real a = 0.0248 * b - 0.0873 + (kBinomial ? 0.01 * p : Real{});
  const Real u = uniforms.u - 0.5, edge = 1.0 / (0.5 - abs(u));
  const Real k = floor((2.0 * a * edge + b) * u + (mean + 0.5)), excess = k - mean + 1.0;
  Real mass = scaled_log_mass(k, mean, excess), scale = k + 1.0;
  Mask possible = le(0.0, k);
  if (kBinomial) {  // the chance that two Poisson counts are k and n - k, given that they sum to n
    mass = mass + scaled_log_mass(n - k, n - mean, 2.0 - excess) - scaled_log_mass(n, n, splat(1.0));
    scale = scale * ((n - k + 1.0) / (n + 1.0));
    possible = possible & le(k, n);
  }
  const Real hat = (1.13 + 2.1 / b) / (a * edge * edge + b) * 2.5066282746310002 * sqrt(scale);
  const Mask under = possible & le(log(uniforms.v * hat), mass);
  return {select(small, searched.value, k), (small & searched.accepted) | (~small & under)};
}

}  // namespace

// What a binomial or Poisson draw is, in float64: inversion below a mean of 16, and above it
// transformed rejection. A Poisson draw is the limit of a binomial one as p goes to 0.
//
// W. Hörmann (1993), "The generation of binomial random variates", J. Stat. Comput. Simul. 46,
// 101-110. The hat has the shape of his BTRS. His height is a multiple of the mass at the mode, and
// ours is a little higher and needs no mode. test_envelopes.py checks that it covers the mass.
#pragma once

#include "attempt.h"

namespace {

constexpr double kInversionBelow = 16;
constexpr int kLongestSearch = 96;  // with a mean under 16, P(X > 96) < 1e-41

// 1 / (k + 1). A GPU's compiler unrolls the searches, and would read a table from memory.
#ifdef __CUDACC_RTC__
POMP_INLINE double reciprocal(int k) { return 1.0 / (k + 1); }
#else
constexpr Series<kLongestSearch> kReciprocal([](int k) { return 1.0 / (k + 1); });
POMP_INLINE double reciprocal(int k) { return kReciprocal.c[k]; }
#endif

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
    mass = mass * (top * (odds * reciprocal(k)));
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
  // P(0) >= 1 - mean, which settles most rare events at once.
  if (const Mask none = lt(uniforms.u + mean, 1 - 0x1p-40); !any(~none)) return {Real{}, none};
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
  // Most candidates lie where the chance of acceptance is known to be higher than their v.
  const Mask sure = le(abs(u), 0.43) & le(4.2, (0.91 - uniforms.v) * b) & ~small & lt(mean, 0x1p32);
  if (!any(~sure)) return {k, sure};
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

// The arguments of a count. The rarer outcome of a binomial is drawn, and the answer is its
// distance from `origin`. A Poisson count has its mean in `n`, and a `p` of 1.
template <bool kBinomial>
struct Count {
  Real n, p = splat(1.0), origin = {};
  Mask valid;  // but for an infinite n

  POMP_INLINE Count(Real size, Real prob) : n(size), valid(le(0.0, size)) {
    if (!kBinomial) return;
    p = smallest(1.0 - prob, prob), origin = select(lt(0.5, prob), size, Real{});
    valid = eq(abs(floor(size)), size) & le(0.0, p);
  }
};

template <bool kBinomial>
POMP_INLINE Attempt any_count(Word stream, Real size, Real prob) {
  const Count<kBinomial> count(size, prob);
  const Mask valid = count.valid & lt(size, kInf);
  const Attempt made = count_attempt<kBinomial>(stream, select(valid, count.n, Real{}),
                                                select(valid, count.p, Real{}));
  return {select(valid, abs(made.value - count.origin), splat(kNaN)), made.accepted};
}

// The log of the chance to stay, in an Euler-multinomial draw (Bretó, He, Ionides and King 2009).
// The output of each exit but the last is left holding its share of the exits from it on.
POMP_INLINE Real share_out_exits(const pypomp::Call& call, int lane) {
  const Real dt = Argument(call.in[1]).from(lane);
  Mask valid = is_rate(dt);
  Real total = {};
  for (int last = call.outputs - 1, k = last; k >= 0; --k) {
    const Real rate = Argument(call.in[2 + k]).from(lane);
    valid = valid & le(0.0, rate);
    total = total + rate;
    if (k < last) store(call.out[k] + lane, select(lt(0.0, total), rate / total, Real{}));
  }
  return select(valid & lt(total, kInf), -total * dt, splat(kNaN));
}

}  // namespace

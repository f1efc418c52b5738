// A quick way to the draws of discrete.h. Each attempt is followed in float32, with a bound on the
// error. That settles it unless it falls within the error of a boundary, as about 1 in 1,000 do.
// Those lanes are drawn again in float64, so float32 never changes a draw.
#pragma once

#include "discrete.h"
#include "lanes.h"
#include "singles.h"

namespace {

// One attempt of each lane, in float32. A Poisson draw has a `p` of 0.
struct Attempts {
  alignas(64) uint64_t hash[kRoom];
  alignas(64) float mean[kRoom], p[kRoom];
  alignas(64) float fraction[kRoom];  // what mean + 1/2 has beyond its floor
  alignas(64) float made[kRoom];      // the draw, less that floor if the mean is not small

  // Blanks the last vector of this many lanes, before they are filled in.
  POMP_INLINE void pad(int size) {
    const int last = (size - 1) / kSingles * kSingles;
    store(hash + last, Word{}), store(hash + last + kWidth, Word{});
    store(mean + last, Single{}), store(p + last, Single{}), store(fraction + last, Single{});
  }
};

// Sets up the first attempt of the vectors from the lane `at` up to `end`, which are alike, and
// leaves in `out` the number from which `Attempts::made` is a distance.
template <bool kBinomial>
POMP_INLINE void prepare(Count<kBinomial> count, Attempts& first, double* out, int at, int end) {
  const Real mean = select(count.valid, count.n * count.p, splat(kNaN));  // a NaN is in doubt
  const Mask small = lt(mean, kInversionBelow);
  Real rounded = mean * (1 - 0x1p-24), fraction = {};  // a small mean must stay small in float32
  if (any(~small)) {
    const Real centre = mean + 0.5, whole = floor(centre);
    rounded = select(small, rounded, mean), fraction = centre - whole;
    count.origin = count.origin - select(small, Real{}, whole);
  }
  do {
    store_rounded(first.mean + at, rounded);
    store_rounded(first.fraction + at, fraction);
    if (kBinomial) store_rounded(first.p + at, count.p);
    store(out + at, count.origin);
  } while ((at += kWidth) < end);
}

// first + x * (second + x * (...))
POMP_INLINE Single polynomial(Single, float last) { return single(last); }
template <class... Rest>
POMP_INLINE Single polynomial(Single x, float first, Rest... rest) {
  return fma(polynomial(x, rest...), x, first);
}

// exp(-x) for 0 <= x <= 40, with a relative error under 2^-22 (1 + x).
POMP_INLINE Single decay(Single x) {
  constexpr float kRound = 0x1.8p23f, kScale = -1.44269504f;
  const Single shifted = fma(x, kScale, kRound), f = fma(x, kScale, kRound - shifted);
  const Single power = polynomial(f, 1.00000007f, 0.693146967f, 0.240221197f, 0.0555071327f,
                                  0.00967554133f, 0.00132764717f);
  return as_single(as_int(power) + (as_int(shifted) << 23));
}

struct Verdict {
  Single made;
  Int accepted, rejected;  // a lane that has neither is in doubt
};

constexpr float kSearchError = 0x1p-15f;  // over twice the error of a cumulative probability
constexpr int kLongestScreen = 48;        // with a mean under 16, P(X > 48) < 1e-10

POMP_INLINE Single leading_uniform(Int bits) { return to_single(bits >> 1) * 0x1p-31f; }

// `invert`, in the lanes that are `wanted`.
template <bool kBinomial>
POMP_INLINE Verdict screen_search(const Attempts& all, int at, Int wanted) {
  const Single mean = only(wanted, load<Single>(all.mean + at)), p = load<Single>(all.p + at);
  Single hazard = mean, top = mean, odds = {};
  if (kBinomial) {  // -log(1 - p) = 2 atanh(p / (2 - p))
    const Single r = 1.0f / (2.0f - p), s = p * r, inverse = 1.0f / (1.0f - p);
    hazard = mean * r * polynomial(s * s, 2.0f, 2.0f / 3, 2.0f / 5, 2.0f / 7, 2.0f / 9, 0.2f);
    top = (mean + p) * inverse, odds = Single{} - p * inverse;
  }
  // The search is made with a uniform that is too high by the error. The count is right unless
  // that passes some cumulative probability by less than twice the error.
  Single mass = decay(hazard);
  Single left = only(wanted, leading_uniform(load_halves<1>(all.hash + at)) + kSearchError) - mass;
  Single closest = least_positive(left, single(1.0f));
  Int below = as_int(left) >> 31;  // how many cumulative probabilities the uniform is below
  int k = 0;
  for (; k < kLongestScreen && lanes_of(2 * kSearchError < left); k += 3) {
#pragma GCC unroll 3
    for (int i = k; i < k + 3; ++i) {
      mass = mass * fma(top, float(reciprocal(i)), odds);
      left = left - mass;
      closest = least_positive(closest, left);
      below = below + (as_int(left) >> 31);
    }
  }
  return {to_single(k + 1 - below), (2 * kSearchError < closest) & (left < 0.0f), Int{}};
}

// x log(x / mean) - (x - mean), given the `excess` x - mean and s = excess / (x + mean).
POMP_INLINE Single deviance(Single excess, Single s) {
  return excess * s * polynomial(s, 0.999887f, 0.331186f, 0.340245f, 0.255858f, 0.211439f);
}

// The rejection in `count_attempt`. By Stirling's series about x = k + 1/2 and y = n - k + 1/2,
// -log(P(k) sqrt(2 pi variance)) is the deviances of x and y, less 1/24x + 1/24y + 1/12n.
template <bool kBinomial>
POMP_INLINE Verdict screen_rejection(const Attempts& all, int at) {
  const Single mean = load<Single>(all.mean + at), p = load<Single>(all.p + at);
  const Single fraction = load<Single>(all.fraction + at);
  const Single variance = kBinomial ? mean - mean * p : mean, sd = sqrt(variance);
  const Single u = to_single(load_halves<1>(all.hash + at) ^ INT32_MIN) * 0x1p-32f;
  const Single edge = 1.0f / (0.5f - abs(u)), b = fma(sd, 2.53f, 1.15f);
  const Single a = fma(b, 0.0248f, kBinomial ? fma(p, 0.01f, -0.0873f) : single(-0.0873f));
  const Single bend = a * edge, slope = fma(bend, edge, b);
  const Single position = fma(fma(bend, 2.0f, b), u, fraction), made = floor(position);
  const Single error = fma(slope, 0x1p-24f, abs(position) * 0x1p-20f);
  const Int placed = abs(position - made - 0.5f) + error < 0.5f - 0x1p-20f;

  const Single excess = made - fraction + 1.0f, x = mean + excess;
  Single depth = deviance(excess, excess / (x + mean)), series;
  Int possible = 0.0f < x;
  if (kBinomial) {
    const Single lack = 1.0f - excess, yp = fma(lack, p, variance);
    depth = depth + deviance(lack, lack * p / (yp + variance));
    series = fma(fma(p, x, yp), mean, 2.0f * p * x * yp) / (24.0f * x * yp * mean);
    possible = possible & (0.0f < yp);
  } else {
    series = (1.0f / 24) / x;
  }
  // Past an edge of 256, the candidate is more than 16 standard deviations from the mean.
  const Int near = edge < 256.0f;
  depth = at_most(depth, 40.0f);
  const Single mass = only(possible & near, decay(depth + 1.0f - series) * (slope * b));
  const Single slack = mass * fma(depth * depth, 0x1p-11f, 0x1p-14f);
  const Single hat = sd * fma(b, 1.13f * 0.922137009f, 2.1f * 0.922137009f);  // sqrt(2 pi) / e
  const Single gap = fma(leading_uniform(load_halves<0>(all.hash + at)), hat, Single{} - mass);
  const Int clear = (fma(hat, 0x1p-21f, slack) < abs(gap)) & (placed | ~near) & (mean < 0x1p32f);
  return {made, clear & (gap < 0.0f), clear & (0.0f < gap)};
}

}  // namespace

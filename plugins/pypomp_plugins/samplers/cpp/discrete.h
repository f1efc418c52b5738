// Binomial and Poisson draws: inversion below a mean of 10, and above it Hörmann's
// transformed rejection with squeeze.
//
// W. Hörmann (1993), "The generation of binomial random variates", J. Stat. Comput.
// Simul. 46, 101-110 (BTRS); "The transformed rejection method for generating Poisson
// random variables", Insur. Math. Econ. 12, 39-45 (PTRS).
#pragma once

#include "queue.h"

namespace {

constexpr double kInversionBelow = 10;
constexpr int kLongestSearch = 96;  // with a mean under 10, P(X > 96) < 1e-58

constexpr Series<kLongestSearch> kReciprocal([](int i) { return 1.0 / (i + 1); });

// Sequential search, where P(k + 1) = P(k) * (top - k * slope) * odds / (k + 1).
// A uniform that rounding leaves above the total mass is rejected.
POMP_INLINE Attempt invert(Real u, Real mass, Real top, double slope, Real odds) {
  Real count = {}, cumulative = mass;
  Mask beyond = lt(cumulative, u);
  for (int k = 0; k < kLongestSearch && any(beyond); k += 4) {
#pragma GCC unroll 4
    for (int i = k; i < k + 4; ++i) {
      count = select(beyond, count + 1.0, count);
      mass = mass * (top * (odds * kReciprocal.c[i]));
      top = top - slope;
      cumulative = cumulative + mass;
      beyond = lt(cumulative, u);
    }
  }
  return {count, ~beyond};
}

// A candidate from the transformed uniform, which both methods share.
struct Candidate {
  Real a, b, margin, v, k;

  POMP_INLINE Candidate(Word stream, Real a, Real b, Real centre) : a(a), b(b) {
    const Real u = uniform(stream, 0) - 0.5;
    v = uniform(stream, 1);
    margin = 0.5 - abs(u);
    k = floor((2.0 * a / margin + b) * u + centre);
  }

  // v over the transformation's derivative is numerator() / denominator().
  POMP_INLINE Real numerator() const { return v * margin * margin; }
  POMP_INLINE Real denominator() const { return a + b * margin * margin; }
};

// For p <= 1/2.
struct Binomial {
  static POMP_INLINE Real mean(Real n, Real p) { return n * p; }

  static POMP_INLINE Attempt search(Word stream, Real n, Real p) {
    return invert(uniform(stream, 0), exp(n * log1p(-p)), n, 1.0, p / (1.0 - p));
  }

  static POMP_INLINE Candidate propose(Word stream, Real n, Real p) {
    const Real b = 1.15 + 2.53 * sqrt(n * p * (1.0 - p));
    return {stream, -0.0873 + 0.0248 * b + 0.01 * p, b, n * p + 0.5};
  }

  static POMP_INLINE Mask squeezed(const Candidate& c) {
    return le(0.07, c.margin) & le(4.2, (0.92 - c.v) * c.b);
  }

  // log P(k) / P(mode) is arranged so that no large terms cancel, whatever n is.
  static POMP_INLINE Mask under_mass(const Candidate& c, Real n, Real p) {
    const Real q = 1.0 - p, k = c.k, mode = floor((n + 1.0) * p), d = k - mode;
    const Real ratio = d * log(p * (n - k + 1.0) / (q * (k + 1.0))) -
                       (mode + 0.5) * log1p(d / (mode + 1.0)) -
                       (n - mode + 0.5) * log1p(-d / (n - mode + 1.0)) +
                       (stirling_tail(mode) - stirling_tail(k)) +
                       (stirling_tail(n - mode) - stirling_tail(n - k));
    const Real hat = (2.83 * c.b + 5.1) * sqrt(n * p * q);
    return le(0.0, k) & le(k, n) & le(log(c.numerator() * hat / (c.denominator() * c.b)), ratio);
  }
};

struct Poisson {
  static POMP_INLINE Real mean(Real mu, Real) { return mu; }

  static POMP_INLINE Attempt search(Word stream, Real mu, Real) {
    return invert(uniform(stream, 0), exp(-mu), splat(1.0), 0.0, mu);
  }

  // With the widely used offset of 0.43 the mass exceeds the hat by up to 0.6%.
  // With 0.445 the hat and the squeeze both hold (test_envelopes.py).
  static POMP_INLINE Candidate propose(Word stream, Real mu, Real) {
    const Real b = 0.931 + 2.53 * sqrt(mu);
    return {stream, -0.059 + 0.02483 * b, b, mu + 0.445};
  }

  static POMP_INLINE Mask squeezed(const Candidate& c) {
    return le(0.07, c.margin) & le(3.6224, (0.9277 - c.v) * (c.b - 2.0));
  }

  static POMP_INLINE Mask under_mass(const Candidate& c, Real mu, Real) {
    const Real k = c.k, d = k + 1.0 - mu;
    const Real mass = d - k * log1p(d / mu) - stirling_tail(k);  // times sqrt(2 pi (k + 1))
    const Real hat = (1.1239 + 1.1328 / (c.b - 3.4)) * sqrt(2 * kPi * (k + 1.0));
    return le(0.0, k) & le(log(c.numerator() * hat / c.denominator()), mass);
  }
};

// Fills one block. Give each vector of valid arguments to `add`, then call `finish`.
template <class Law>
class CountSampler {
 public:
  explicit CountSampler(Block& out) : out_(out) {}

  POMP_INLINE void add(int at, Word stream, Real a, Real b) {
    const Real mean = Law::mean(a, b);
    const Mask small = lt(mean, kInversionBelow);
    const Word index = lane_numbers(at);
    Real value = {};
    if (any(~small)) {
      const Candidate c = Law::propose(stream, a, b);
      value = select(small, value, c.k);
      large_.push(~(small | Law::squeezed(c)), index, stream, a, b);
    }
    // P(0) >= 1 - mean, which settles most rare events without a logarithm.
    if (any(small)) {
      const Mask open = small & lt(1.0 - mean, uniform(stream, 0));
      if (any(open)) small_.push(open, index, stream, a, b);
    }
    store(out_.at + at, value);
  }

  void finish() {
    small_.drain(out_, [](Word stream, Real a, Real b) { return Law::search(stream, a, b); });
    large_.drain(out_, [](Word stream, Real a, Real b) {
      const Candidate c = Law::propose(stream, a, b);
      return Attempt{c.k, Law::squeezed(c) | Law::under_mass(c, a, b)};
    });
  }

 private:
  Block& out_;
  Queue small_, large_;
};

}  // namespace

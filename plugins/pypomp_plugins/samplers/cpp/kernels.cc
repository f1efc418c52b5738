// The samplers, on one block of lanes. POMP_BUILD names this build.
//
// A draw is made in several short loops and not one long one, so that the processor can overlap
// their turns.
#include "kernels.h"

#include "gamma.h"
#include "settling.h"

namespace {

using pypomp::Call;

static_assert(pypomp::kPadding % kWidth == 0 && kSingles <= kRoom - kBlock);

#define POMP_VECTORS(i) for (int i = 0; i < size; i += kWidth)

struct Streams {
  alignas(64) uint64_t at[kRoom];

  POMP_INLINE Streams(const uint64_t* keys, int size) {
    POMP_VECTORS(i) store(at + i, open_stream(load<Word>(keys + i)));
  }
  POMP_INLINE Word from(int lane) const { return load<Word>(at + lane); }
};

// `normal`, in stages.
POMP_INLINE void normals(const Streams& streams, int size, double* out) {
  alignas(64) double angle[kRoom];
  POMP_VECTORS(i) {
    store(out + i, uniform(streams.from(i), 0));
    store(angle + i, kPi * (uniform(streams.from(i), 1) - 0.5));
  }
  POMP_VECTORS(i) store(out + i, -2.0 * log(load<Real>(out + i)));
  POMP_VECTORS(i) store(out + i, sqrt(load<Real>(out + i)) * sin(load<Real>(angle + i)));
}

void draw_normal(const Call& call) { normals({call.keys, call.size}, call.size, call.out[0]); }

void draw_gamma(const Call& call) {
  const int size = call.size;
  const Streams streams(call.keys, size);
  const Argument shapes = call.in[0];
  double* out = call.out[0];
  normals(streams, size, out);
  Lanes unsure;
  Mask odd = {};  // whether some shape is under 1, or is not valid
  Real d = {}, scale = {};
  POMP_VECTORS(i) {
    if (!i || !shapes.shared) {
      const Real shape = shapes.from(i);
      d = gamma_offset(shape), scale = gamma_scale(d), odd = odd | ~is_plain_shape(shape);
    }
    const GammaCandidate candidate(load<Real>(out + i), d, scale);
    store(out + i, candidate.value());
    unsure.add<kWidth>(i, lanes_of(~candidate.squeezes(uniform(streams.from(i), 2))));
  }
  unsure.cut(size);
  until_accepted(unsure, streams.at, shapes, shapes, gamma_attempt,
                 [out](int lane, double value) { out[lane] = value; });
  if (!any(odd)) return;
  alignas(64) double boost[kRoom];  // from slot 3 of the first attempt
  POMP_VECTORS(i) store(boost + i, uniform(streams.from(i), 3));
  POMP_VECTORS(i) store(boost + i, log(load<Real>(boost + i)) / abs(shapes.from(i)));
  POMP_VECTORS(i) store(boost + i, exp(load<Real>(boost + i)));
  POMP_VECTORS(i) store(out + i, for_any_shape(load<Real>(out + i), load<Real>(boost + i), shapes.from(i)));
}

// out = Binomial(n, p), or Poisson(n).
template <bool kBinomial>
void counts(const Streams& streams, uint64_t offset, int size, Argument n, Argument p, double* out) {
  const auto keep = [out](int lane, double value) { out[lane] = value; };
  Screen<kBinomial> screen;
  Attempts& first = screen.first;
  first.pad(size);
  POMP_VECTORS(i) store(first.hash + i, hash(streams.from(i) + offset, 0));
  if (n.shared && p.shared) {
    prepare(Count<kBinomial>(n.from(0), p.from(0)), first, out, 0, size);
  } else if (p.shared) {
    const Real prob = p.from(0);
    POMP_VECTORS(i) prepare(Count<kBinomial>(load<Real>(n.data + i), prob), first, out, i, i);
  } else {
    POMP_VECTORS(i) prepare(Count<kBinomial>(n.from(i), load<Real>(p.data + i)), first, out, i, i);
  }
  screen.run(streams.at, offset, size);
  POMP_VECTORS(i) store(out + i, abs(load<Real>(out + i) - load_widened(first.made + i)));
  until_accepted(
      screen.doubtful, streams.at, n, p,
      [offset](Word stream, Real a, Real b) { return any_count<kBinomial>(stream + offset, a, b); },
      keep);
}

void draw_poisson(const Call& call) {
  counts<false>({call.keys, call.size}, 0, call.size, call.in[0], call.in[0], call.out[0]);
}

void draw_binomial(const Call& call) {
  counts<true>({call.keys, call.size}, 0, call.size, call.in[0], call.in[1], call.out[0]);
}

// First the number who leave, and then who takes each exit.
void draw_eulermultinom(const Call& call) {
  const int size = call.size, last = call.outputs - 1;
  bool alike = true;  // whether all lanes share the step and the rates
  for (int k = 1; k < 3 + last; ++k) alike = alike && call.in[k].shared;
  alignas(64) double chance[kRoom];
  const int distinct = alike ? 1 : size;
  for (int i = 0; i < distinct; i += kWidth) store(chance + i, share_out_exits(call, i));
  for (int i = 0; i < distinct; i += kWidth) store(chance + i, -expm1(load<Real>(chance + i)));

  const Streams streams(call.keys, size);
  double* left = call.out[last];
  counts<true>(streams, 0, size, call.in[0], pypomp::Column{chance, alike}, left);
  for (int k = 0; k < last; ++k) {
    double* taken = call.out[k];
    std::memcpy(chance, taken, (distinct + kWidth - 1) / kWidth * sizeof(Real));
    counts<true>(streams, (k + 1) * kCategory, size, left, pypomp::Column{chance, alike}, taken);
    POMP_VECTORS(i) store(left + i, load<Real>(left + i) - load<Real>(taken + i));
  }
}

}  // namespace

const pypomp::Kernels pypomp::POMP_OF_BUILD(kernels_, POMP_BUILD) = {
    draw_normal, draw_gamma, draw_poisson, draw_binomial, draw_eulermultinom,
};

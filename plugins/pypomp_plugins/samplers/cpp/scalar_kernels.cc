// The samplers for one lane at a time, which give the draws of kernels.cc to the bit.
//
// One path is a chain of draws that each wait for the last. Here a rejection is a branch, so the
// processor goes on with a candidate while its test is still being made.
#include "discrete.h"
#include "gamma.h"
#include "kernels.h"

namespace {

using pypomp::Call;

static_assert(kWidth == 1);

#define POMP_STREAMS(i, stream)         \
  for (int i = 0; i < call.size; ++i) \
    if (const Word stream = open_stream(load<Word>(call.keys + i)); true)

POMP_INLINE Real argument(const Call& call, int place, int lane) {
  return Argument(call.in[place]).from(lane);
}

// Were this inlined, the compiler would lift the set-up of every method out of the loop below.
template <Attempt (*attempt)(Word, Real, Real)>
__attribute__((noinline)) bool accepts(uint64_t stream, double a, double b, double* value) {
  const Attempt made = attempt(Word{} + stream, splat(a), splat(b));
  return store(value, made.value), any(made.accepted);
}

template <Attempt (*attempt)(Word, Real, Real)>
POMP_INLINE Real first_accepted(Word stream, Real a, Real b) {
  double value;
  while (!accepts<attempt>(stream.part[0][0], a.part[0][0], b.part[0][0], &value))
    stream = stream + kAttempt;
  return splat(value);
}

void draw_normal(const Call& call) {
  POMP_STREAMS(i, stream) store(call.out[0] + i, normal(stream));
}

void draw_gamma(const Call& call) {
  POMP_STREAMS(i, stream) {
    const Real shape = argument(call, 0, i);
    Real value = first_accepted<gamma_attempt>(stream, shape, shape);
    if (any(~is_plain_shape(shape)))
      value = for_any_shape(value, exp(log(uniform(stream, 3)) / abs(shape)), shape);
    store(call.out[0] + i, value);
  }
}

POMP_INLINE Real binomial(Word stream, Real size, Real prob) {
  return first_accepted<any_count<true>>(stream, size, prob);
}

void draw_poisson(const Call& call) {
  POMP_STREAMS(i, stream)
    store(call.out[0] + i, first_accepted<any_count<false>>(stream, argument(call, 0, i), Real{}));
}

void draw_binomial(const Call& call) {
  POMP_STREAMS(i, stream)
    store(call.out[0] + i, binomial(stream, argument(call, 0, i), argument(call, 1, i)));
}

// Each stage is made for all lanes before the next, so that the processor can overlap them.
void draw_eulermultinom(const Call& call) {
  const int last = call.outputs - 1;
  double* left = call.out[last];
  for (int i = 0; i < call.size; ++i) store(left + i, -expm1(share_out_exits(call, i)));
  POMP_STREAMS(i, stream) store(left + i, binomial(stream, argument(call, 0, i), load<Real>(left + i)));
  for (int k = 0; k < last; ++k) {
    double* taken = call.out[k];
    POMP_STREAMS(i, stream) {
      store(taken + i, binomial(stream + (k + 1) * kCategory, load<Real>(left + i), load<Real>(taken + i)));
      left[i] -= taken[i];
    }
  }
}

}  // namespace

const pypomp::Kernels pypomp::POMP_OF_BUILD(kernels_, POMP_BUILD) = {
    draw_normal, draw_gamma, draw_poisson, draw_binomial, draw_eulermultinom,
};

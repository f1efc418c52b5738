// The samplers over whole arrays, a block at a time. POMP_ISA names this build.
#include "kernels.h"

#include "discrete.h"
#include "gamma.h"

namespace {

using pypomp::Call;
using pypomp::Column;

// A block's window on a call's arrays. Lanes past the end read as 0 and are not written.
struct Window {
  const Call& call;
  int64_t start;
  int size;

  template <class V, class T>
  POMP_INLINE V read(const T* data, int at) const {
    if (at + kWidth <= size) return load<V>(data + start + at);
    T padded[kWidth] = {};
    std::memcpy(padded, data + start + at, (size - at) * sizeof(T));
    return load<V>(padded);
  }

  POMP_INLINE Word stream(int at) const { return open_stream(read<Word>(call.keys, at)); }

  POMP_INLINE Real in(int which, int at) const {
    const Column& column = call.in[which];
    return column.shared ? splat(*column.data) : read<Real>(column.data, at);
  }

  POMP_INLINE void write(int which, int at, Real v) const {
    double* to = call.out[which] + start + at;
    if (at + kWidth <= size) return store(to, v);
    double padded[kWidth];
    store(padded, v);
    std::memcpy(to, padded, (size - at) * sizeof(double));
  }
};

template <void (*draw)(Window)>
void by_blocks(const Call& call) {
  for (int64_t start = 0; start < call.size; start += kBlock) {
    const int64_t left = call.size - start;
    draw({call, start, static_cast<int>(left < kBlock ? left : kBlock)});
  }
}

void draw_normal(Window w) {
  for (int i = 0; i < w.size; i += kWidth) w.write(0, i, normal(w.stream(i)));
}

void draw_gamma(Window w) {
  Block out;
  Queue rejected;
  for (int i = 0; i < w.size; i += kWidth) {
    Real shape = w.in(0, i);
    shape = select(is_rate(shape), select(lt(shape, 1.0), shape + 1.0, shape), splat(1.0));
    const Word stream = w.stream(i);
    const Attempt made = gamma_attempt(stream, shape);
    store(out.at + i, made.value);
    rejected.push(~made.accepted, lane_numbers(i), stream + kAttempt, shape, shape);
  }
  rejected.drain(out, [](Word stream, Real shape, Real) { return gamma_attempt(stream, shape); });
  for (int i = 0; i < w.size; i += kWidth) {
    const Real shape = w.in(0, i);
    Real value = load<Real>(out.at + i);
    const Mask small = lt(shape, 1.0);
    if (any(small)) value = select(small, value * gamma_boost(w.stream(i), abs(shape)), value);
    w.write(0, i, select(is_rate(shape), value, select(lt(0.0, shape), shape, splat(kNaN))));
  }
}

void draw_poisson(Window w) {
  Block out;
  CountSampler<Poisson> sampler(out);
  for (int i = 0; i < w.size; i += kWidth) {
    const Real mu = w.in(0, i);
    sampler.add(i, w.stream(i), select(is_rate(mu), mu, Real{}), Real{});
  }
  sampler.finish();
  for (int i = 0; i < w.size; i += kWidth)
    w.write(0, i, select(is_rate(w.in(0, i)), load<Real>(out.at + i), splat(kNaN)));
}

// out = Binomial(n, p), on the stream of the given category. `out` may be `n` or `p`.
void binomial_block(Window w, int category, Block& n, Block& p, Block& out) {
  Block rarer, from;  // the rarer outcome is drawn, and the answer is |from - rarer|
  CountSampler<Binomial> sampler(rarer);
  for (int i = 0; i < w.size; i += kWidth) {
    const Real size = load<Real>(n.at + i), prob = load<Real>(p.at + i);
    const Mask valid = is_count(size) & le(0.0, prob) & le(prob, 1.0), flip = lt(0.5, prob);
    store(from.at + i, select(valid, select(flip, size, Real{}), splat(kNaN)));
    sampler.add(i, w.stream(i) + category * kCategory, select(valid, size, Real{}),
                select(valid, select(flip, 1.0 - prob, prob), Real{}));
  }
  sampler.finish();
  for (int i = 0; i < w.size; i += kWidth)
    store(out.at + i, abs(load<Real>(from.at + i) - load<Real>(rarer.at + i)));
}

void draw_binomial(Window w) {
  Block n, p;
  for (int i = 0; i < w.size; i += kWidth) {
    store(n.at + i, w.in(0, i));
    store(p.at + i, w.in(1, i));
  }
  binomial_block(w, 0, n, p, n);
  for (int i = 0; i < w.size; i += kWidth) w.write(0, i, load<Real>(n.at + i));
}

// Bretó, He, Ionides and King (2009): the number who leave, then who takes each exit.
void draw_eulermultinom(Window w) {
  const int exits = w.call.outputs;
  Block left, p;
  bool alike = true;  // whether all lanes share the step and the rates
  for (int k = 1; k < 2 + exits; ++k) alike = alike && w.call.in[k].shared;
  for (int i = 0; i < w.size; i += kWidth) {
    store(left.at + i, w.in(0, i));
    if (alike && i > 0) {
      for (int k = 0; k < exits - 1; ++k) w.write(k, i, w.read<Real>(w.call.out[k], 0));
      store(p.at + i, load<Real>(p.at));
      continue;
    }
    const Real dt = w.in(1, i);
    Mask valid = is_rate(dt);
    Real total = {};
    for (int k = exits - 1; k >= 0; --k) {
      const Real rate = w.in(2 + k, i);
      valid = valid & is_rate(rate);
      total = total + rate;
      // Until it is drawn, an exit's output holds its share of the exits from k on.
      if (k < exits - 1) w.write(k, i, select(lt(0.0, total), rate / total, Real{}));
    }
    store(p.at + i, select(valid & is_rate(total), -expm1(-total * dt), splat(kNaN)));
  }
  binomial_block(w, 0, left, p, left);
  for (int k = 0; k < exits - 1; ++k) {
    for (int i = 0; i < w.size; i += kWidth) store(p.at + i, w.read<Real>(w.call.out[k], i));
    binomial_block(w, k + 1, left, p, p);
    for (int i = 0; i < w.size; i += kWidth) {
      const Real taken = load<Real>(p.at + i);
      w.write(k, i, taken);
      store(left.at + i, load<Real>(left.at + i) - taken);
    }
  }
  for (int i = 0; i < w.size; i += kWidth) w.write(exits - 1, i, load<Real>(left.at + i));
}

}  // namespace

const pypomp::Kernels pypomp::POMP_ISA = {
    by_blocks<draw_normal>,   by_blocks<draw_gamma>,         by_blocks<draw_poisson>,
    by_blocks<draw_binomial>, by_blocks<draw_eulermultinom>,
};

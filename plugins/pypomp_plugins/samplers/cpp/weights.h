// Weighing and systematic resampling, on one stretch of the particles. The arithmetic of the
// latter is that of resamplers.py, so both choose the same ancestors.
#pragma once

#include "machine.h"
#include "operations.h"

namespace {

// Calls each(place, vector), with `padding` in the lanes past the end.
template <class Each>
POMP_INLINE void by_vectors(const double* values, int size, double padding, Each each) {
  int i = 0;
  for (; i + kWidth <= size; i += kWidth) each(i, load<Real>(values + i));
  if (kWidth == 1 || i == size) return;
  double last[kWidth];
  store(last, splat(padding));
  std::memcpy(last, values + i, (size - i) * sizeof(double));
  each(i, load<Real>(last));
}

template <class T, class V, class Combine>
POMP_INLINE T across(V vector, Combine combine) {
  T lanes[kWidth];
  store(lanes, vector);
  for (int i = 1; i < kWidth; ++i) lanes[0] = combine(lanes[0], lanes[i]);
  return lanes[0];
}

constexpr auto kPlus = [](auto a, auto b) { return a + b; };

double largest(const double* values, int size) {
  Real top = splat(-kInf);
  Mask nan = {};
  by_vectors(values, size, -kInf, [&](int, Real x) {
    top = select(lt(top, x), x, top);
    nan = nan | ~eq(x, x);
  });
  return any(nan) ? kNaN : across<double>(top, [](double a, double b) { return a < b ? b : a; });
}

pypomp::Sums scale(const double* logs, int size, double top, double* scaled) {
  Real mass = {}, squares = {};
  by_vectors(logs, size, -kInf, [&](int i, Real x) {
    const Real weight = whole::exp(x - top);
    mass = mass + weight, squares = fma(weight, weight, squares);
    if (i + kWidth <= size) return store(scaled + i, weight);
    std::memcpy(scaled + i, &weight, (size - i) * sizeof(double));
  });
  return {across<double>(mass, kPlus), across<double>(squares, kPlus)};
}

// A negative weight counts as none. It would send `choose` backwards, and out of its array.
POMP_INLINE int64_t in_units(double weight, double units) {
  const double rounded = weight * units + 0.5;
  return int64_t(rounded > 0 ? rounded : 0);
}

int64_t count_units(const double* weights, int size, double units) {
  int64_t sum = 0;
  for (int i = 0; i < size; ++i) sum += in_units(weights[i], units);
  return sum;
}

void choose(const pypomp::Comb& comb, const double* weights, int size, int32_t first,
            int64_t before, int32_t* ancestors) {
  const double teeth = comb.teeth, spacing = teeth / comb.total;
  const auto passed = [&, total = comb.total, offset = comb.offset](int64_t units) {
    const double position = units * spacing + offset;
    return int32_t(units == total || position > teeth ? teeth : position);
  };
  int64_t running[pypomp::kStretch];
  int32_t ends[pypomp::kStretch];
  int32_t at = passed(before);
  for (int i = 0; i < size; ++i) running[i] = in_units(weights[i], comb.units);
  for (int i = 0; i < size; ++i) running[i] = before += running[i];
  for (int i = 0; i < size; ++i) ends[i] = passed(running[i]);

  // Each particle writes itself eight times, and the next one overwrites what was too many.
  typedef int32_t Eight __attribute__((vector_size(32)));
  const int32_t safe = ends[size - 1] - 8;
  Eight copies = Eight{} + first;
  for (int i = 0; i < size; at = ends[i++], copies += 1) {
    if (__builtin_expect(at <= safe && ends[i] - at <= 8, 1))
      std::memcpy(ancestors + at, &copies, sizeof copies);
    else
      for (; at < ends[i]; ++at) ancestors[at] = first + i;
  }
}

}  // namespace

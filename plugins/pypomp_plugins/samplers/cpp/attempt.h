// What every sampler takes, and what one attempt at a draw gives.
#pragma once

#include "kernels.h"
#include "stream.h"

namespace {

// An argument of a draw.
struct Argument {
  const double* data;
  bool shared;

  POMP_INLINE Argument(const double* own) : data(own), shared(false) {}
  POMP_INLINE Argument(pypomp::Column column) : data(column.data), shared(column.shared) {}
  POMP_INLINE Real from(int lane) const { return shared ? splat(*data) : load<Real>(data + lane); }
  POMP_INLINE double of(int lane) const { return data[shared ? 0 : lane]; }
};

struct Attempt {
  Real value;
  Mask accepted;
};

}  // namespace

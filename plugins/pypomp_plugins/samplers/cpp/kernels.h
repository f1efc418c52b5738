// What one instruction set's build of kernels.cc offers to the entry points.
#pragma once

#include <cstdint>

namespace pypomp {

// An argument with one value for each lane, or one value that they all share.
struct Column {
  const double* data;
  bool shared;
};

// Draws `size` lanes. An invalid argument gives NaN in its lane.
struct Call {
  int64_t size;
  const uint64_t* keys;
  const Column* in;
  double* const* out;
  int outputs;
};

using Kernel = void (*)(const Call&);

struct Kernels {
  Kernel normal;         // ()
  Kernel gamma;          // (shape)
  Kernel poisson;        // (mean)
  Kernel binomial;       // (size, probability)
  Kernel eulermultinom;  // (size, dt, one rate for each output)
};

extern const Kernels baseline, avx2, avx512, avx512_short;

}  // namespace pypomp

// What one instruction set's build of kernels.cc offers to the entry points.
#pragma once

#include <cstdint>

namespace pypomp {

// An argument with one value for each lane, or one value that they all share.
struct Column {
  const double* data;
  bool shared;
};

constexpr int kLongestCall = 1024;
constexpr int kPadding = 32;

// Draws `size` lanes. An invalid argument gives NaN in its lane. The arrays must have room for a
// whole multiple of `kPadding` lanes, and no result may share its memory with an argument.
struct Call {
  int size;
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

extern const Kernels kernels_baseline, kernels_baseline_narrow, kernels_avx2, kernels_avx2_narrow,
    kernels_avx512, kernels_baseline_scalar, kernels_avx2_scalar;

#define POMP_JOINED(first, second) first##second
#define POMP_OF_BUILD(prefix, build) POMP_JOINED(prefix, build)

}  // namespace pypomp

// What one instruction set's build of machine.cc offers to steps_ffi.cc.
#pragma once

#include "kernels.h"

namespace pypomp {

struct Table {
  const void* data;
  int64_t size;
};

// A tape from pypomp_core.backend.native.assembly, with its arrays.
struct Tape {
  const int32_t* code;
  const Table* in;
  uint64_t* const* out;
  int64_t particles;  // the length of a row, in the tables that have rows
};

constexpr int kStretch = 2048;  // the most particles in one call of those below `run`

struct Sums {
  double mass, squares;
};

// Evenly spaced teeth over the weights, which are counted in whole units.
struct Comb {
  int64_t teeth, total;
  double units, offset;
};

// For a few lanes, the widest vectors would be mostly padding. The results are the same.
constexpr int kFew = 16;

struct Samplers {
  const Kernels& usual;  // for the lanes of a block
  const Kernels& widest;
};

struct Machine {
  const char* operations;  // their names, in the order of their numbers
  // From the instruction at `entry` to the next `end`, on `size` lanes from `first`.
  // It stops, and returns false, if the tape asks for a cell outside one of its tables.
  bool (*run)(const Tape&, int entry, char* registers, int64_t first, int size, const Samplers&);

  double (*largest)(const double* values, int size);  // NaN if any is
  Sums (*scale)(const double* logs, int size, double top, double* scaled);
  int64_t (*count_units)(const double* weights, int size, double units);
  // Writes the offspring of the particles from `first`, which have these units `before` them.
  void (*choose)(const Comb&, const double* weights, int size, int32_t first, int64_t before,
                 int32_t* ancestors);
};

extern const Machine machine_baseline, machine_baseline_narrow, machine_avx2, machine_avx2_narrow,
    machine_avx512, machine_baseline_scalar, machine_avx2_scalar;

}  // namespace pypomp

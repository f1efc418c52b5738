// What one instruction set's build of machine.cc offers to ffi.cc.
#pragma once

#include "kernels.h"

namespace pypomp {

struct Table {
  const uint64_t* data;
  int64_t size;
};

// A tape from pypomp_core.fusion.assembly, with its arrays.
struct Tape {
  const int32_t* code;
  const Table* in;
  uint64_t* const* out;
};

struct Machine {
  const char* operations;  // their names, in the order of their numbers
  // From the instruction at `entry` to the next `end`, on `size` lanes from `first`.
  void (*run)(const Tape&, int entry, char* registers, int64_t first, int size, const Kernels&);
};

extern const Machine machine_baseline, machine_avx2, machine_avx512;

}  // namespace pypomp

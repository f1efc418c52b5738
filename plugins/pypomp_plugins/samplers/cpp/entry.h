// What the XLA entry points share.
#pragma once

#include "machine.h"
#include "xla/ffi/api/ffi.h"

#define POMP_EXPORT extern "C" __attribute__((visibility("default")))

// The arguments after `name` go on from ffi::Ffi::Bind(), and end in .To(function).
#define POMP_HANDLER(name, ...)                                                          \
  POMP_EXPORT XLA_FFI_Error* pypomp_##name(XLA_FFI_CallFrame* frame) {                   \
    static auto* handler = ffi::Ffi::Bind().Attr<int32_t>("isa") __VA_ARGS__.release(); \
    return handler->Call(frame);                                                         \
  }

namespace ffi = xla::ffi;

// The widest instruction set that this processor runs: 0 is the baseline, 1 AVX2 and 2 AVX-512.
POMP_EXPORT int pypomp_instruction_set();

namespace pypomp {

inline bool runs(int32_t isa) { return isa >= 0 && isa <= pypomp_instruction_set(); }

inline ffi::Error refusal() {
  return ffi::Error::InvalidArgument("this processor lacks the requested instruction set");
}

inline const Kernels& samplers_for([[maybe_unused]] int32_t isa, [[maybe_unused]] size_t size) {
#ifdef POMP_X86
  // In a short call, the widest vectors would be mostly padding. The draws are the same.
  if (isa == 2) return size <= 256 ? avx512_short : avx512;
  if (isa == 1) return avx2;
#endif
  return baseline;
}

inline const Machine& machine_for([[maybe_unused]] int32_t isa) {
#ifdef POMP_X86
  if (isa) return isa == 2 ? machine_avx512 : machine_avx2;
#endif
  return machine_baseline;
}

}  // namespace pypomp

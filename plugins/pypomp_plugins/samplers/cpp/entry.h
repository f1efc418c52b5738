// What the XLA entry points share.
#pragma once

#include "machine.h"
#include "xla/ffi/api/ffi.h"

#ifdef _WIN32
#define POMP_EXPORT extern "C" __declspec(dllexport)
#else
#define POMP_EXPORT extern "C" __attribute__((visibility("default")))
#endif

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

inline const Kernels& samplers_for([[maybe_unused]] int32_t isa, size_t size) {
#ifdef __x86_64__
  if (isa && size == 1) return kernels_avx2_scalar;
  if (isa) return size <= kFew ? kernels_avx2_narrow : isa == 2 ? kernels_avx512 : kernels_avx2;
#endif
  if (size == 1) return kernels_baseline_scalar;
  return size <= kFew / 2 ? kernels_baseline_narrow : kernels_baseline;
}

inline const Machine& machine_for([[maybe_unused]] int32_t isa, size_t size = SIZE_MAX) {
#ifdef __x86_64__
  if (isa && size == 1) return machine_avx2_scalar;
  if (isa) return size <= kFew ? machine_avx2_narrow : isa == 2 ? machine_avx512 : machine_avx2;
#endif
  if (size == 1) return machine_baseline_scalar;
  return size <= kFew / 2 ? machine_baseline_narrow : machine_baseline;
}

}  // namespace pypomp

// The XLA entry points of the samplers: check the buffers, and call the kernel.
#include <vector>

#include "entry.h"

using pypomp::Kernels;

POMP_EXPORT int pypomp_instruction_set() {
#ifdef POMP_X86
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
#else
  return 0;
#endif
}

namespace {

// A kernel takes `fixed` arguments and gives one output, or, if `per_output`,
// takes one more argument for each of its outputs.
template <pypomp::Kernel Kernels::*kernel, size_t fixed, bool per_output = false>
ffi::Error run(int32_t isa, ffi::Buffer<ffi::U64> keys, ffi::RemainingArgs args,
               ffi::RemainingRets rets) {
  if (!pypomp::runs(isa)) return pypomp::refusal();
  if (rets.empty() || (!per_output && rets.size() != 1) ||
      args.size() != fixed + (per_output ? rets.size() : 0))
    return ffi::Error::InvalidArgument("wrong number of arguments or results");

  const size_t size = keys.element_count();
  thread_local std::vector<pypomp::Column> in;  // kept, since a call may be as brief as a malloc
  thread_local std::vector<double*> out;
  in.resize(args.size());
  out.resize(rets.size());
  for (size_t i = 0; i < in.size(); ++i) {
    auto arg = args.get<ffi::Buffer<ffi::F64>>(i);
    if (arg.has_error()) return arg.error();
    if (arg->element_count() != size && arg->element_count() != 1)
      return ffi::Error::InvalidArgument("an argument needs one value, or one for each key");
    in[i] = {arg->typed_data(), arg->element_count() == 1};
  }
  for (size_t i = 0; i < out.size(); ++i) {
    auto ret = rets.get<ffi::Buffer<ffi::F64>>(i);
    if (ret.has_error()) return ret.error();
    if ((*ret)->element_count() != size)
      return ffi::Error::InvalidArgument("a result needs one value for each key");
    out[i] = (*ret)->typed_data();
  }
  (pypomp::samplers_for(isa, size).*kernel)({static_cast<int64_t>(size), keys.typed_data(),
                                             in.data(), out.data(), static_cast<int>(out.size())});
  return ffi::Error::Success();
}

}  // namespace

#define POMP_LAW(name, ...)                                                           \
  POMP_HANDLER(name, .Arg<ffi::Buffer<ffi::U64>>().RemainingArgs().RemainingRets() \
                         .To(run<&Kernels::name, __VA_ARGS__>))

POMP_LAW(normal, 0)
POMP_LAW(gamma, 1)
POMP_LAW(poisson, 1)
POMP_LAW(binomial, 2)
POMP_LAW(eulermultinom, 2, true)

// The XLA entry points: check the buffers, pick the instruction set, call the kernel.
#include <algorithm>
#include <vector>

#include "machine.h"
#include "sharing.h"
#include "xla/ffi/api/ffi.h"

#define POMP_EXPORT extern "C" __attribute__((visibility("default")))

namespace ffi = xla::ffi;
using pypomp::Kernels;

// The widest instruction set that this processor runs: an index into kBuilds.
POMP_EXPORT int pypomp_instruction_set() {
#ifdef POMP_X86
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
#else
  return 0;
#endif
}

namespace {

const Kernels* const kBuilds[] = {
    &pypomp::baseline,
#ifdef POMP_X86
    &pypomp::avx2,
    &pypomp::avx512,
#endif
};

const pypomp::Machine* const kMachines[] = {
    &pypomp::machine_baseline,
#ifdef POMP_X86
    &pypomp::machine_avx2,
    &pypomp::machine_avx512,
#endif
};

const Kernels& build_for(int32_t isa, [[maybe_unused]] size_t size) {
#ifdef POMP_X86
  // In a short call, the widest vectors would be mostly padding. The draws are the same.
  if (kBuilds[isa] == &pypomp::avx512 && size <= 512) return pypomp::avx512_short;
#endif
  return *kBuilds[isa];
}

// A kernel takes `fixed` arguments and gives one output, or, if `per_output`,
// takes one more argument for each of its outputs.
template <pypomp::Kernel Kernels::*kernel, size_t fixed, bool per_output = false>
ffi::Error run(int32_t isa, ffi::Buffer<ffi::U64> keys, ffi::RemainingArgs args,
               ffi::RemainingRets rets) {
  if (isa < 0 || isa > pypomp_instruction_set())
    return ffi::Error::InvalidArgument("this processor lacks the requested instruction set");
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
  (build_for(isa, size).*kernel)({static_cast<int64_t>(size), keys.typed_data(), in.data(),
                                  out.data(), static_cast<int>(out.size())});
  return ffi::Error::Success();
}

int64_t groups(int64_t size, int64_t each) { return (size + each - 1) / each; }

// The first integers of a tape. Then come the instructions that a thread runs once.
struct Header {
  int32_t lanes;     // in a register
  int32_t bytes;     // of all registers
  int32_t entry;     // of the instructions for each block
  int32_t worthwhile;  // the fewest lanes that pay for waking a thread
};

ffi::Error run_tape(int32_t isa, ffi::ThreadPool pool, ffi::Buffer<ffi::S32> code,
                    ffi::Buffer<ffi::S64> allowed, ffi::RemainingArgs args,
                    ffi::RemainingRets rets) {
  if (isa < 0 || isa > pypomp_instruction_set())
    return ffi::Error::InvalidArgument("this processor lacks the requested instruction set");
  thread_local std::vector<pypomp::Table> in;
  thread_local std::vector<uint64_t*> out;
  in.resize(args.size());
  out.resize(rets.size());
  for (size_t i = 0; i < in.size(); ++i) {
    const ffi::AnyBuffer arg = *args.get<ffi::AnyBuffer>(i);
    in[i] = {static_cast<const uint64_t*>(arg.untyped_data()), int64_t(arg.size_bytes() / 8)};
  }
  int64_t size = 0;
  for (size_t i = 0; i < out.size(); ++i) {
    auto ret = *rets.get<ffi::AnyBuffer>(i);
    out[i] = static_cast<uint64_t*>(ret->untyped_data());
    size = ret->element_count();
  }
  const pypomp::Tape tape{code.typed_data(), in.data(), out.data()};
  const Header header{tape.code[0], tape.code[1], tape.code[2], tape.code[3]};

  // Equal blocks of whole vectors, and as many for each thread.
  const int64_t threads = std::max<int64_t>(1, std::min(*allowed.typed_data(), size / header.worthwhile));
  const int64_t width = 32 * groups(groups(size, threads * groups(size, threads * header.lanes)), 32);
  const Kernels& kernels = build_for(isa, std::min(size, width));
  pypomp::share(pool, threads, groups(size, width), [&](int64_t block, bool fresh) {
    struct alignas(64) Line {
      char bytes[64];
    };
    thread_local std::vector<Line> lines;
    if (lines.size() * sizeof(Line) < size_t(header.bytes)) lines.resize(groups(header.bytes, 64));
    char* registers = reinterpret_cast<char*>(lines.data());
    if (fresh) kMachines[isa]->run(tape, sizeof header / sizeof(int32_t), registers, 0, 1, kernels);
    const int64_t first = block * width;
    kMachines[isa]->run(tape, header.entry, registers, first, std::min(width, size - first), kernels);
  });
  return ffi::Error::Success();
}

}  // namespace

POMP_EXPORT const char* pypomp_operations() { return pypomp::machine_baseline.operations; }

POMP_EXPORT XLA_FFI_Error* pypomp_tape(XLA_FFI_CallFrame* frame) {
  static auto* handler = ffi::Ffi::Bind()
                             .Attr<int32_t>("isa")
                             .Ctx<ffi::ThreadPool>()
                             .Arg<ffi::Buffer<ffi::S32>>()
                             .Arg<ffi::Buffer<ffi::S64>>()
                             .RemainingArgs()
                             .RemainingRets()
                             .To(run_tape)
                             .release();
  return handler->Call(frame);
}

#define POMP_HANDLER(name, ...)                                                       \
  POMP_EXPORT XLA_FFI_Error* pypomp_##name(XLA_FFI_CallFrame* frame) {                \
    static auto* handler = ffi::Ffi::Bind()                                           \
                               .Attr<int32_t>("isa")                                  \
                               .Arg<ffi::Buffer<ffi::U64>>()                          \
                               .RemainingArgs()                                       \
                               .RemainingRets()                                       \
                               .To(run<&Kernels::name, __VA_ARGS__>)                  \
                               .release();                                            \
    return handler->Call(frame);                                                      \
  }

POMP_HANDLER(normal, 0)
POMP_HANDLER(gamma, 1)
POMP_HANDLER(poisson, 1)
POMP_HANDLER(binomial, 2)
POMP_HANDLER(eulermultinom, 2, true)

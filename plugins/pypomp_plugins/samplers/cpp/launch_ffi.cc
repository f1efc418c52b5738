// The XLA entry point that launches a tape's kernel on a GPU. Python compiles and loads the kernel,
// and hands over the driver's function, so this library needs no part of CUDA.
#include <atomic>
#include <map>
#include <mutex>
#include <vector>

#include "entry.h"

namespace {

// The driver's cuLaunchKernel.
using Launcher = int (*)(void* kernel, unsigned blocks, unsigned members, unsigned, unsigned threads,
                         unsigned, unsigned, unsigned shared, void* stream, void** arguments, void**);

struct Loaded {
  Launcher launcher;
  void* kernel;
};

// Compiled code names a kernel by a digest of its source, which is the same in every process.
std::map<int64_t, Loaded> kernels;
std::mutex lock;

// While a new tape is being checked, Python is shown the first member's arrays after each launch.
using Watcher = void (*)(int64_t digest, void* stream, const pypomp::Table* buffers, int64_t count);
std::atomic<Watcher> watcher{nullptr};

constexpr unsigned kThreads = 128;  // in a block

// `cells` has the size of each array for one member. Under vmap, there are several members, and an
// array of just that size is shared by them.
ffi::Error launch(void* stream, int64_t digest, int64_t particles, ffi::Span<const int64_t> cells,
                  ffi::RemainingArgs args, ffi::RemainingRets rets) {
  std::vector<ffi::AnyBuffer> buffers;
  for (size_t i = 0; i < args.size(); ++i) buffers.push_back(*args.get<ffi::AnyBuffer>(i));
  for (size_t i = 0; i < rets.size(); ++i) buffers.push_back(**rets.get<ffi::AnyBuffer>(i));
  int64_t members = 0;
  for (size_t i = args.size(); i < buffers.size(); ++i)
    if (cells[i]) members = buffers[i].element_count() / cells[i];
  if (!members) return ffi::Error::Success();

  std::vector<int64_t> tables{particles};  // laid out as `Tables` in gpu_machine.h
  std::vector<pypomp::Table> shown;
  for (size_t i = 0; i < buffers.size(); ++i) {
    const int64_t held = buffers[i].element_count();
    const int64_t bytes = cells[i] * ffi::ByteWidth(buffers[i].element_type());
    if (held != cells[i] && held != members * cells[i])
      return ffi::Error::InvalidArgument("a tape can't run under more than one vmap");
    void* data = buffers[i].untyped_data();
    tables.insert(tables.end(), {int64_t(data), cells[i], held == cells[i] ? 0 : bytes});
    shown.push_back({data, bytes});
  }

  std::unique_lock<std::mutex> looking(lock);
  const auto found = kernels.find(digest);
  if (found == kernels.end()) return ffi::Error::Internal("this process has not loaded the kernel");
  const auto [launcher, kernel] = found->second;
  looking.unlock();
  void* argument = tables.data();
  const unsigned blocks = (particles + kThreads - 1) / kThreads;
  if (int status = launcher(kernel, blocks, members, 1, kThreads, 1, 1, 0, stream, &argument, nullptr))
    return ffi::Error::Internal("CUDA's driver gave the error " + std::to_string(status));
  if (const Watcher to = watcher) to(digest, stream, shown.data(), shown.size());
  return ffi::Error::Success();
}

template <class Binding>
auto with_arguments(Binding binding) {
  return std::move(binding).template Attr<int64_t>("digest").template Attr<int64_t>("particles")
      .template Attr<ffi::Span<const int64_t>>("cells").RemainingArgs().RemainingRets();
}

}  // namespace

POMP_EXPORT void pypomp_add_kernel(int64_t digest, Launcher launcher, void* kernel) {
  const std::lock_guard<std::mutex> adding(lock);
  kernels[digest] = {launcher, kernel};
}

POMP_EXPORT void pypomp_watch_launches(Watcher to) { watcher = to; }

POMP_EXPORT XLA_FFI_Error* pypomp_launch(XLA_FFI_CallFrame* frame) {
  static auto* handler =
      with_arguments(ffi::Ffi::Bind().Ctx<ffi::PlatformStream<void*>>()).To(launch).release();
  return handler->Call(frame);
}

// With no GPU, the tests compile a kernel for the processor, which has no stream.
POMP_EXPORT XLA_FFI_Error* pypomp_launch_without_stream(XLA_FFI_CallFrame* frame) {
  static auto* handler =
      with_arguments(ffi::Ffi::Bind()).To([](auto... given) { return launch(nullptr, given...); }).release();
  return handler->Call(frame);
}

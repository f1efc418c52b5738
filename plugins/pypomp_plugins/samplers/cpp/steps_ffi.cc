// The XLA entry points of a filter's step: tapes, weighing and resampling, each on many threads.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <utility>
#include <vector>

#include "entry.h"
#include "sharing.h"

namespace {

using pypomp::kStretch;
using Reals = ffi::Buffer<ffi::F64>;
using Threads = ffi::Buffer<ffi::S64>;

constexpr int64_t kWorthwhile = 16384;  // weights that pay for waking a thread

int64_t groups(int64_t size, int64_t each) { return (size + each - 1) / each; }

int64_t threads_for(Threads allowed, int64_t size, int64_t worthwhile) {
  return std::max<int64_t>(1, std::min(*allowed.typed_data(), size / worthwhile));
}

// The first integers of a tape. Then come the instructions that a thread runs once.
struct Header {
  int32_t lanes;       // in a register
  int32_t bytes;       // of all registers
  int32_t entry;       // of the instructions for each block
  int32_t worthwhile;  // the fewest lanes that pay for waking a thread
};

char* registers_of_this_thread(size_t bytes) {
  struct alignas(64) Line {
    char bytes[64];
  };
  thread_local std::vector<Line> lines;
  if (lines.size() * sizeof(Line) < bytes) lines.resize(groups(bytes, sizeof(Line)));
  return reinterpret_cast<char*>(lines.data());
}

// While a new tape is being checked, Python is shown each run of a tape: its code, its tables and
// its results, each with its size in bytes.
using Watcher = void (*)(const pypomp::Table* buffers, int64_t count);
std::atomic<Watcher> watcher{nullptr};

void show(Watcher to, ffi::Buffer<ffi::S32> code, ffi::RemainingArgs args, ffi::RemainingRets rets) {
  std::vector<pypomp::Table> buffers;
  const auto add = [&](const auto& one) {
    buffers.push_back({one.untyped_data(), int64_t(one.size_bytes())});
  };
  add(code);
  for (size_t i = 0; i < args.size(); ++i) add(*args.get<ffi::AnyBuffer>(i));
  for (size_t i = 0; i < rets.size(); ++i) add(**rets.get<ffi::AnyBuffer>(i));
  to(buffers.data(), buffers.size());
}

ffi::Error run_tape(int32_t isa, ffi::ThreadPool pool, Threads allowed, ffi::Buffer<ffi::S32> code,
                    ffi::RemainingArgs args, ffi::RemainingRets rets) {
  if (!pypomp::runs(isa)) return pypomp::refusal();
  thread_local std::vector<pypomp::Table> in;
  thread_local std::vector<uint64_t*> out;
  in.resize(args.size());
  out.resize(rets.size());
  for (size_t i = 0; i < in.size(); ++i) {
    const ffi::AnyBuffer arg = *args.get<ffi::AnyBuffer>(i);
    in[i] = {arg.untyped_data(), int64_t(arg.element_count())};
  }
  int64_t size = 0;
  for (size_t i = 0; i < out.size(); ++i) {
    auto ret = *rets.get<ffi::AnyBuffer>(i);
    out[i] = static_cast<uint64_t*>(ret->untyped_data());
    size = ret->element_count();
  }
  if (size == 0) return ffi::Error::Success();
  const pypomp::Tape tape{code.typed_data(), in.data(), out.data()};
  const Header header{tape.code[0], tape.code[1], tape.code[2], tape.code[3]};

  // Equal blocks of whole vectors, and as many for each thread.
  const int64_t threads = threads_for(allowed, size, header.worthwhile);
  const int64_t blocks = threads * groups(size, threads * header.lanes);
  const int64_t width = 32 * groups(groups(size, blocks), 32);
  const pypomp::Kernels& samplers = pypomp::samplers_for(isa, size);
  const auto run = pypomp::machine_for(isa, size).run;
  std::atomic<bool> failed{false};
  pypomp::share(pool, threads, groups(size, width), [&](int64_t block, bool fresh) {
    char* registers = registers_of_this_thread(header.bytes);
    const int64_t first = block * width;
    if (failed || (fresh && !run(tape, sizeof header / sizeof(int32_t), registers, 0, 1, samplers)) ||
        !run(tape, header.entry, registers, first, std::min(width, size - first), samplers))
      failed = true;
  });
  if (failed) return ffi::Error::Internal("the native kernel read outside a table");
  if (const Watcher to = watcher) show(to, code, args, rets);
  return ffi::Error::Success();
}

// The stretches are the same for any number of threads, and so are the sums over them.
struct Stretches {
  ffi::ThreadPool& pool;
  int64_t size, threads;

  template <class Each>
  auto map(Each each) const {
    std::vector<decltype(each(0, 0))> made(groups(size, kStretch));
    pypomp::share(pool, threads, made.size(), [&](int64_t i, bool) {
      made[i] = each(i * kStretch, int(std::min<int64_t>(kStretch, size - i * kStretch)));
    });
    return made;
  }

  double largest(const pypomp::Machine& machine, const double* values) const {
    const auto tops = map([&](int64_t at, int n) { return machine.largest(values + at, n); });
    return machine.largest(tops.data(), tops.size());
  }
};

// `summary` is the largest log, and the sums of the weights and of their squares.
ffi::Error weigh(int32_t isa, ffi::ThreadPool pool, Threads allowed, Reals logs,
                 ffi::Result<Reals> scaled, ffi::Result<Reals> summary) {
  if (!pypomp::runs(isa)) return pypomp::refusal();
  const pypomp::Machine& machine = pypomp::machine_for(isa);
  const int64_t size = logs.element_count();
  const Stretches all{pool, size, threads_for(allowed, size, kWorthwhile)};
  double *from = logs.typed_data(), *to = scaled->typed_data(), *made = summary->typed_data();
  const double top = made[0] = all.largest(machine, from);
  made[1] = made[2] = std::isfinite(top) ? 0 : size;
  if (!std::isfinite(top)) return std::fill_n(to, size, 1.0), ffi::Error::Success();
  for (const auto sums : all.map([&](int64_t at, int n) { return machine.scale(from + at, n, top, to + at); }))
    made[1] += sums.mass, made[2] += sums.squares;
  return ffi::Error::Success();
}

ffi::Error systematic(int32_t isa, ffi::ThreadPool pool, Threads allowed, Reals weights,
                      Reals offset, ffi::ResultBuffer<ffi::S32> ancestors) {
  if (!pypomp::runs(isa)) return pypomp::refusal();
  const pypomp::Machine& machine = pypomp::machine_for(isa);
  const int64_t size = weights.element_count();
  if (size == 0) return ffi::Error::Success();
  if (size > INT32_MAX - kStretch) return ffi::Error::InvalidArgument("too many particles");
  const Stretches all{pool, size, threads_for(allowed, size, kWorthwhile)};
  const double* from = weights.typed_data();
  int32_t* to = ancestors->typed_data();
  const double units = std::ldexp(1.0, __builtin_clzll(size) - 2) / all.largest(machine, from);
  if (!(units > 0 && std::isfinite(units))) {  // no weights to speak of: a filter ignores the answer
    std::fill_n(to, size, 0);
    return ffi::Error::Success();
  }
  auto before = all.map([&](int64_t at, int n) { return machine.count_units(from + at, n, units); });
  pypomp::Comb comb{size, 0, units, *offset.typed_data()};
  for (int64_t& own : before) comb.total += std::exchange(own, comb.total);
  all.map([&](int64_t at, int n) {
    return machine.choose(comb, from + at, n, at, before[at / kStretch], to), 0;
  });
  return ffi::Error::Success();
}

}  // namespace

POMP_EXPORT void pypomp_watch(Watcher to) { watcher = to; }

POMP_EXPORT const char* pypomp_operations() { return pypomp::machine_baseline.operations; }

#define POMP_THREADED(name, ...) POMP_HANDLER(name, .Ctx<ffi::ThreadPool>().Arg<Threads>() __VA_ARGS__)

POMP_THREADED(tape, .Arg<ffi::Buffer<ffi::S32>>().RemainingArgs().RemainingRets().To(run_tape))
POMP_THREADED(weigh, .Arg<Reals>().Ret<Reals>().Ret<Reals>().To(weigh))
POMP_THREADED(systematic, .Arg<Reals>().Arg<Reals>().Ret<ffi::Buffer<ffi::S32>>().To(systematic))

// The XLA entry points of a filter's step: tapes, weighing, resampling and the search for NaN.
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
  int32_t particles;   // in all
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
  for (size_t i = 0; i < out.size(); ++i)
    out[i] = static_cast<uint64_t*>((*rets.get<ffi::AnyBuffer>(i))->untyped_data());
  const int32_t* numbers = code.typed_data();
  const Header header{numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]};
  const int64_t size = header.particles;
  if (size == 0) return ffi::Error::Success();
  const pypomp::Tape tape{numbers, in.data(), out.data(), size};

  // Equal blocks of whole vectors, and as many for each thread.
  const int64_t threads = threads_for(allowed, size, header.worthwhile);
  const int64_t blocks = threads * groups(size, threads * header.lanes);
  const int64_t width = 32 * groups(groups(size, blocks), 32);
  const pypomp::Samplers samplers{pypomp::samplers_for(isa, size), pypomp::samplers_for(isa, SIZE_MAX)};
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

// One bit for each row of the table, which is set if the row holds a NaN.
ffi::Error flag_nans(int32_t isa, Reals table, ffi::ResultBuffer<ffi::U32> flags) {
  if (!pypomp::runs(isa)) return pypomp::refusal();
  const int64_t rows = table.dimensions()[0], size = table.dimensions()[1];
  if (int64_t(flags->element_count()) != groups(rows, 32))
    return ffi::Error::InvalidArgument("each row needs one flag");
  const auto largest = pypomp::machine_for(isa, size).largest;
  uint32_t* words = flags->typed_data();
  std::fill_n(words, flags->element_count(), 0);
  for (int64_t row = 0; row < rows; ++row)
    words[row / 32] |= uint32_t{std::isnan(largest(table.typed_data() + row * size, size))} << row % 32;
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

// `made` is the largest log, and the sums of the weights and of their squares.
void weigh_row(const pypomp::Machine& machine, const Stretches& all, const double* from, double* to,
               double* made) {
  const double top = made[0] = all.largest(machine, from);
  made[1] = made[2] = std::isfinite(top) ? 0 : all.size;
  if (!std::isfinite(top)) return void(std::fill_n(to, all.size, 1.0));
  for (const auto sums : all.map([&](int64_t at, int n) { return machine.scale(from + at, n, top, to + at); }))
    made[1] += sums.mass, made[2] += sums.squares;
}

void resample_row(const pypomp::Machine& machine, const Stretches& all, const double* from,
                  double offset, int32_t* to) {
  const double units = std::ldexp(1.0, __builtin_clzll(all.size) - 2) / all.largest(machine, from);
  // With no weights to speak of, a filter ignores the answer.
  if (!(units > 0 && std::isfinite(units))) return void(std::fill_n(to, all.size, 0));
  auto before = all.map([&](int64_t at, int n) { return machine.count_units(from + at, n, units); });
  pypomp::Comb comb{all.size, 0, units, offset};
  for (int64_t& own : before) comb.total += std::exchange(own, comb.total);
  all.map([&](int64_t at, int n) {
    return machine.choose(comb, from + at, n, at, before[at / kStretch], to), 0;
  });
}

// In these two, the particles are along the last axis, and any other axes are over filters.
ffi::Error weigh(int32_t isa, ffi::ThreadPool pool, Threads allowed, Reals logs,
                 ffi::Result<Reals> scaled, ffi::Result<Reals> summary) {
  if (!pypomp::runs(isa)) return pypomp::refusal();
  const int64_t size = logs.dimensions().back(), rows = summary->element_count() / 3;
  const Stretches all{pool, size, threads_for(allowed, size, kWorthwhile)};
  for (int64_t row = 0; row < rows; ++row)
    weigh_row(pypomp::machine_for(isa), all, logs.typed_data() + row * size,
              scaled->typed_data() + row * size, summary->typed_data() + row * 3);
  return ffi::Error::Success();
}

ffi::Error systematic(int32_t isa, ffi::ThreadPool pool, Threads allowed, Reals weights,
                      Reals offsets, ffi::ResultBuffer<ffi::S32> ancestors) {
  if (!pypomp::runs(isa)) return pypomp::refusal();
  const int64_t size = weights.dimensions().back(), rows = offsets.element_count();
  if (size == 0) return ffi::Error::Success();
  if (size > INT32_MAX - kStretch) return ffi::Error::InvalidArgument("too many particles");
  const Stretches all{pool, size, threads_for(allowed, size, kWorthwhile)};
  for (int64_t row = 0; row < rows; ++row)
    resample_row(pypomp::machine_for(isa), all, weights.typed_data() + row * size,
                 offsets.typed_data()[row], ancestors->typed_data() + row * size);
  return ffi::Error::Success();
}

}  // namespace

// Equal to LAYOUT in pypomp_core.backend.native.assembly.
POMP_EXPORT int pypomp_layout() { return 2; }

POMP_EXPORT void pypomp_watch(Watcher to) { watcher = to; }

POMP_EXPORT const char* pypomp_operations() { return pypomp::machine_baseline.operations; }

#define POMP_THREADED(name, ...) POMP_HANDLER(name, .Ctx<ffi::ThreadPool>().Arg<Threads>() __VA_ARGS__)

POMP_THREADED(tape, .Arg<ffi::Buffer<ffi::S32>>().RemainingArgs().RemainingRets().To(run_tape))
POMP_HANDLER(nans, .Arg<Reals>().Ret<ffi::Buffer<ffi::U32>>().To(flag_nans))
POMP_THREADED(weigh, .Arg<Reals>().Ret<Reals>().Ret<Reals>().To(weigh))
POMP_THREADED(systematic, .Arg<Reals>().Arg<Reals>().Ret<ffi::Buffer<ffi::S32>>().To(systematic))

// The XLA entry points of the samplers: check the buffers, and call the kernel.
#include <algorithm>
#include <utility>
#include <vector>

#ifdef __x86_64__
#include <cpuid.h>
#endif

#include "entry.h"

using pypomp::Kernels;

#ifdef __x86_64__
static bool has(unsigned found, unsigned needed) { return (found & needed) == needed; }

// The builds are for the levels x86-64-v3 and v4, so this tests for all that those may use. The
// processor is asked directly, since __builtin_cpu_supports needs GCC's own library.
static int widest_instruction_set() {
  constexpr unsigned kLeadingZeros = 1 << 5, kFlagsInAh = 1;
  constexpr unsigned kLevel2 = bit_SSE3 | bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_POPCNT;
  constexpr unsigned kLevel3 = bit_AVX | bit_FMA | bit_F16C | bit_MOVBE | bit_OSXSAVE;
  constexpr unsigned kLevel4 = bit_AVX512F | bit_AVX512DQ | bit_AVX512CD | bit_AVX512BW | bit_AVX512VL;
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, kLevel2 | kLevel3)) return 0;
  if (!__get_cpuid(0x80000001, &a, &b, &c, &d) || !has(c, kLeadingZeros | kFlagsInAh)) return 0;
  // Volatile, since it faults without OSXSAVE and so must not be moved above that test.
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));  // the registers that the system saves
  if (!has(saved, 0x6) || !__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 0;
  if (!has(b, bit_AVX2 | bit_BMI | bit_BMI2)) return 0;
  return has(saved, 0xE0) && has(b, kLevel4) ? 2 : 1;
}
#else
static int widest_instruction_set() { return 0; }
#endif

POMP_EXPORT int pypomp_instruction_set() {
  static const int widest = widest_instruction_set();
  return widest;
}

namespace {

// Calls the kernel on whole vectors where they lie, and then on a padded copy of the rest.
void in_blocks(pypomp::Kernel kernel, size_t size, const uint64_t* keys,
               std::vector<pypomp::Column>& in, std::vector<double*>& out) {
  using pypomp::kPadding;
  const int outputs = out.size(), rest = size % kPadding;
  for (size_t left = size - rest, count; left; left -= count, keys += count) {
    count = std::min<size_t>(left, pypomp::kLongestCall);
    kernel({int(count), keys, in.data(), out.data(), outputs});
    for (pypomp::Column& column : in) column.data += column.shared ? 0 : count;
    for (double*& column : out) column += count;
  }
  if (!rest) return;
  thread_local std::vector<double> room;
  thread_local std::vector<double*> made;
  room.assign(kPadding * (in.size() + outputs), 0), made.clear();
  uint64_t last[kPadding] = {};
  std::copy_n(keys, rest, last);
  double* next = room.data();
  for (pypomp::Column& column : in) {
    std::copy_n(column.data, column.shared ? 1 : rest, next);
    column.data = std::exchange(next, next + kPadding);
  }
  for (int i = 0; i < outputs; ++i) made.push_back(next + i * kPadding);
  kernel({rest, last, in.data(), made.data(), outputs});
  for (int i = 0; i < outputs; ++i) std::copy_n(made[i], rest, out[i]);
}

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
  in_blocks(pypomp::samplers_for(isa, size).*kernel, size, keys.typed_data(), in, out);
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

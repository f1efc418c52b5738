// Runs a traced function on a block of particles, one operation at a time, so that all its values
// stay in the cache. POMP_BUILD names this build.
//
// An instruction is six integers: the operation, its result and four operands. A register is
// named by its place in bytes, plus 1 if all lanes share it: then it holds one vector.
#include "machine.h"

#include <cstring>

#include "operations.h"
#include "weights.h"

namespace {

#define POMP_CONTROLS(X) \
  X(end) X(jump) X(unless) X(enter) X(retire) X(any) X(constant) X(read) X(read32) X(write) X(load) \
  X(product) X(normal) X(gamma) X(poisson) X(binomial) X(eulermultinom)

#define POMP_NAME(name, ...) #name " "

#define POMP_APART __attribute__((noinline))  // so that the loop in `run` keeps its registers

constexpr int kMostExits = 64;
constexpr int kLength = 6;
static_assert(kWidth <= 16, "a shared register has room for 16 lanes");

struct Register {
  uint64_t* data;
  int64_t moves;  // 0 if shared, else all ones

  POMP_INLINE Register(char* all, int32_t name)
      : data(reinterpret_cast<uint64_t*>(all + (name & ~1))), moves(kWidth > 1 ? (name & 1) - 1 : 0) {}
  POMP_INLINE Word operator[](int64_t lane) const { return load<Word>(data + (lane & moves)); }
  POMP_INLINE int64_t span(int64_t size) const { return moves ? size : 1; }
};

// A scalar operation takes less time than a call does.
#ifdef POMP_SCALAR
#define POMP_OPERATION inline
#else
#define POMP_OPERATION POMP_APART
#endif

#define POMP_LOOP(name, ...)                                                             \
  POMP_OPERATION void do_##name(const int32_t* at, char* all, int64_t size) {                           \
    const Register to(all, at[1]), w(all, at[2]), x(all, at[3]), y(all, at[4]), z(all, at[5]); \
    const int64_t span = to.span(size);                                                  \
    int64_t i = 0;                                                                       \
    do {                                                                                 \
      [[maybe_unused]] const Word p = w[i], q = x[i], r = y[i];                          \
      [[maybe_unused]] const Real a = as_real(p), b = as_real(q), c = as_real(r);        \
      [[maybe_unused]] const Real d = as_real(z[i]);                                     \
      store(to.data + i, bits(__VA_ARGS__));                                             \
    } while (kWidth > 1 && (i += kWidth) < span); /* a scalar build has one lane */      \
  }
POMP_OPERATIONS(POMP_LOOP)

bool any_lane(Register flags, int size) {
  for (int i = 0; i < flags.span(size); ++i)
    if (flags.data[i]) return true;
  return false;
}

// The lanes that fill the last vector copy the last real one, so that they take no slow path.
POMP_INLINE void fill(uint64_t* lanes, int size) {
  for (int i = size; i % kWidth; ++i) lanes[i] = lanes[size - 1];
}

POMP_INLINE uint64_t joined(const int32_t* halves) {
  return uint64_t(halves[0]) << 32 | uint32_t(halves[1]);
}

// The places count from the cell `start`. Returns false if one lies outside the table.
POMP_INLINE bool look_up(Register to, const pypomp::Table& table, int64_t start, Register place, int size) {
  const auto* data = static_cast<const uint64_t*>(table.data);
  const uint64_t* places = place.data;
  if (kWidth == 1 || !to.moves) {
    const uint64_t cell = *places + start;
    return cell < uint64_t(table.size) && (store(to.data, Word{} + data[cell]), true);
  }
  // The top bit is set if a place is negative, or if the last cell's place less that one is.
  uint64_t outside = 0;
  for (int i = 0, count = place.span(size); i < count; ++i)
    outside |= (places[i] + start) | (uint64_t(table.size - 1 - start) - places[i]);
  if (outside >> 63) return false;
  for (int i = 0; i < size; ++i) to.data[i] = data[places[i & place.moves] + start];
  fill(to.data, size);
  return true;
}

template <class T>
void read(Register to, const pypomp::Table& table, int64_t first, int size) {
  const T* __restrict from = static_cast<const T*>(table.data) + first;
  for (int i = 0; i < (kWidth > 1 ? size : 1); ++i) to.data[i] = from[i];
  fill(to.data, size);
}

// `kRows` rows of a matrix times a vector, in the lanes from `lane`. The terms are added from first
// to last, and rounded as separate instructions would round them.
template <int kRows>
POMP_INLINE void multiply_rows(const double* rows, int columns, const int32_t* vector,
                               const int32_t* results, char* all, int64_t lane) {
  Real sums[kRows];
  for (int row = 0; row < kRows; ++row) sums[row] = as_real(Word{} + (uint64_t{1} << 63));  // -0
  for (int k = 0; k < columns; ++k) {
    const Real x = as_real(Register(all, vector[k])[lane]);
    for (int row = 0; row < kRows; ++row)
      sums[row] = sums[row] + x * rows[int64_t{row} * columns + k];
  }
  for (int row = 0; row < kRows; ++row)
    store(Register(all, results[row]).data + lane, as_word(sums[row]));
}

// The table is a matrix. The registers of a vector follow the instruction, and then those of their
// product. Returns false if the table has another size.
POMP_APART bool multiply(const int32_t* at, const pypomp::Table& table, char* all, int size) {
  const int columns = at[1], rows = at[2];
  if (table.size != int64_t{rows} * columns) return false;
  const int32_t *vector = at + kLength, *results = vector + columns;
  for (int64_t lane = 0; lane < Register(all, *results).span(size); lane += kWidth) {
    const auto* matrix = static_cast<const double*>(table.data);
    int row = 0;
    for (; row + 2 <= rows; row += 2, matrix += 2 * columns)
      multiply_rows<2>(matrix, columns, vector, results + row, all, lane);
    if (row < rows) multiply_rows<1>(matrix, columns, vector, results + row, all, lane);
  }
  return true;
}

using Law = pypomp::Kernel pypomp::Kernels::*;

// Makes many draws of a few lanes each in one call, by laying their lanes side by side.
const int32_t* draw_pooled(const pypomp::Samplers& samplers, Law law, const int32_t* at, char* all,
                           int lanes_each) {
  constexpr int kMostResults = 6, kPool = 256;
  const int size = kWidth > 1 ? lanes_each : 1;
  const int operands = at[1] + 1, results = at[2];
  const int32_t *from = at + kLength, *to = from + at[3] * operands;
  alignas(64) uint64_t keys[kPool];
  alignas(64) double arguments[kMostResults + 2][kPool], made[kMostResults][kPool];
  pypomp::Column in[kMostResults + 2];
  double* out[kMostResults];
  for (int k = 0; k < kMostResults + 2; ++k) in[k] = {arguments[k], false};
  for (int k = 0; k < kMostResults; ++k) out[k] = made[k];

  for (int left = at[3], most = kPool / size; left > 0; left -= most) {
    const int draws = left < most ? left : most, lanes = draws * size;
    const bool wide = lanes > (kWidth > 1 ? pypomp::kFew : 6);
    for (int k = 0; k < operands; ++k) {
      char* column = k ? reinterpret_cast<char*>(arguments[k - 1]) : reinterpret_cast<char*>(keys);
      for (int i = 0; i < size; ++i)
        for (int j = 0; j < draws; ++j) {
          const Register operand(all, from[j * operands + k]);
          std::memcpy(column + 8 * (j * size + i), operand.data + (i & operand.moves), 8);
        }
      for (int i = lanes; i % (wide ? 16 : kWidth); ++i) std::memcpy(column + 8 * i, column, 8);
    }
    ((wide ? samplers.widest : samplers.usual).*law)({lanes, keys, in, out, results});
    for (int j = 0; j < draws; ++j)
      for (int k = 0; k < results; ++k) {
        auto* result = reinterpret_cast<double*>(Register(all, *to++).data);
        const double* own = made[k] + j * size;
        store(result + (size - 1) / kWidth * kWidth, splat(own[size - 1]));
        for (int i = 0; i < size - 1; ++i) result[i] = own[i];
      }
    from += draws * operands;
  }
  return to;
}

// The registers follow the instruction: the key, the arguments, then the results.
POMP_APART const int32_t* draw(const pypomp::Samplers& samplers, Law law, const int32_t* at, char* all, int size) {
  if (at[3] > 1) return draw_pooled(samplers, law, at, all, size);
  const int arguments = at[1], results = at[2];
  const Register keys(all, at[kLength]);
  pypomp::Column in[kMostExits + 2];
  double* out[kMostExits];
  at += kLength + 1;
  for (int i = 0; i < arguments; ++i) {
    const Register argument(all, *at++);
    in[i] = {reinterpret_cast<const double*>(argument.data), !argument.moves};
  }
  for (int i = 0; i < results; ++i) out[i] = reinterpret_cast<double*>(Register(all, *at++).data);
  (samplers.usual.*law)({size, keys.data, in, out, results});
  for (int i = 0; i < results; ++i) fill(reinterpret_cast<uint64_t*>(out[i]), size);
  return at;
}

// Begins such a loop as `retire` ends, with each lane at home.
POMP_APART void enter(const int32_t* at, char* all, int size) {
  for (int i = 0; i < size; ++i) Register(all, at[1]).data[i] = i;
  *Register(all, at[2]).data = size;
}

// In a loop that ends at different turns in different lanes, a lane that is done gives its results
// to its `home` lane and its place to the last lane. The registers follow the instruction: each
// result with its source, and then those that move with their lanes. Returns the lanes that are left.
POMP_APART int retire(const int32_t* at, char* all, int size) {
  const Register go_on(all, at[2]), counts(all, at[3]);
  const int results = at[4], movers = at[5], began = counts.data[0];
  const int32_t *pairs = at + kLength, *moving = pairs + 2 * results;
  const uint64_t* home = Register(all, *moving).data;
  uint16_t done[pypomp::kLongestCall + kWidth];
  int count = 0;
  for (int i = 0; i < size; i += kWidth)
    for (uint32_t bits = lanes_of(eq(go_on[i], Word{})); bits; bits &= bits - 1)
      done[count++] = i + __builtin_ctz(bits);
  while (count && done[count - 1] >= size) --count;
  if (!count) return size;

  for (int k = 0; k < results; ++k) {
    const Register to(all, pairs[2 * k]), from(all, pairs[2 * k + 1]);
    if (size == began)  // each lane is at home, and those that go on will write again
      for (int i = 0; i < size; i += kWidth) store(to.data + i, from[i]);
    else
      for (int i = 0; i < count; ++i) to.data[home[done[i]]] = from.data[done[i] & from.moves];
    if (count == size) fill(to.data, began);
  }
  if (count == size) return 0;
  for (int k = 0; k < movers; ++k) {
    uint64_t* data = Register(all, moving[k]).data;
    for (int i = count, last = size; i--;) data[done[i]] = data[--last];
  }
  return size - count;
}

// Each instruction jumps to the next one itself, so that the processor predicts each jump apart.
#define POMP_LABEL(name, ...) &&op_##name,
#define POMP_NEXT at = next, next += kLength; goto* kLabels[*at];
#define POMP_COMPUTE(name, ...) op_##name: do_##name(at, all, size); POMP_NEXT
#define POMP_DRAW(law) op_##law: next = draw(samplers, &pypomp::Kernels::law, at, all, size); POMP_NEXT

bool run(const pypomp::Tape& tape, int entry, char* all, int64_t first, int size,
         const pypomp::Samplers& samplers) {
  static const void* const kLabels[] = {POMP_CONTROLS(POMP_LABEL) POMP_OPERATIONS(POMP_LABEL)};
  const int32_t *at, *next = tape.code + entry;
  POMP_NEXT
  POMP_OPERATIONS(POMP_COMPUTE)
  POMP_DRAW(normal) POMP_DRAW(gamma) POMP_DRAW(poisson) POMP_DRAW(binomial) POMP_DRAW(eulermultinom)
op_jump:
  next = tape.code + at[1];
  POMP_NEXT
op_unless:
  if (!any_lane({all, at[2]}, size)) next = tape.code + at[1];
  POMP_NEXT
op_enter:
  enter(at, all, size);
  POMP_NEXT
op_retire:
  next += 2 * at[4] + at[5];
  if (!(size = retire(at, all, size))) size = *Register(all, at[3]).data, next = tape.code + at[1];
  POMP_NEXT
op_any:
  store(Register(all, at[1]).data, Word{} + uint64_t{any_lane({all, at[2]}, size)});
  POMP_NEXT
op_constant:
  store(Register(all, at[1]).data, Word{} + joined(at + 2));
  POMP_NEXT
op_read:
  read<uint64_t>({all, at[1]}, tape.in[at[2]], at[3] * tape.particles + first, size);
  POMP_NEXT
op_read32:
  read<int32_t>({all, at[1]}, tape.in[at[2]], at[3] * tape.particles + first, size);
  POMP_NEXT
op_write:
  std::memcpy(tape.out[at[2]] + at[3] * tape.particles + first, Register(all, at[1]).data,
              (kWidth > 1 ? size : 1) * sizeof(double));
  POMP_NEXT
op_load:
  if (!look_up({all, at[1]}, tape.in[at[3]], joined(at + 4), {all, at[2]}, size)) return false;
  POMP_NEXT
op_product:
  if (!multiply(at, tape.in[at[3]], all, size)) return false;
  next += at[1] + at[2];
  POMP_NEXT
op_end:
  return true;
}

}  // namespace

const pypomp::Machine pypomp::POMP_OF_BUILD(machine_, POMP_BUILD) = {
    POMP_CONTROLS(POMP_NAME) POMP_OPERATIONS(POMP_NAME), run, largest, scale, count_units, choose,
};

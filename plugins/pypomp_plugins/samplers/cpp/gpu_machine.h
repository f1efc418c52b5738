// What the instructions of a tape call on a GPU: the operations, the draws and the tables.
namespace {

#define POMP_FUNCTION(name, ...)                                          \
  POMP_INLINE Word do_##name(Word p, Word q, Word r, Word s) {            \
    const Real a = as_real(p), b = as_real(q), c = as_real(r), d = as_real(s); \
    return bits(__VA_ARGS__);                                             \
  }
POMP_OPERATIONS(POMP_FUNCTION)

// A long operation is called and not copied, so that a large model compiles quickly.
template <Word (*operation)(Word, Word, Word, Word)>
POMP_APART Word called(Word p, Word q) { return operation(p, q, 0, 0); }

template <Attempt (*attempt)(Word, Real, Real)>
POMP_APART Real first_accepted(Word stream, Real a, Real b) {
  for (;; stream += kAttempt)
    if (const Attempt made = attempt(stream, a, b); any(made.accepted)) return made.value;
}

// The float32 attempts of screen.h, and the float64 ones if those leave a doubt.
template <bool kBinomial>
POMP_APART Real count(Word stream, Real size, Real prob) {
  Attempts one = {{hash(stream, 0)}};
  Real origin;
  prepare(Count<kBinomial>(size, prob), one, &origin, 0, 0);
  Verdict verdict;
  if (*one.mean < float(kInversionBelow)) {
    const Single u = leading_uniform(load_halves<1>(one.hash));
    if (!(1.0f - kSearchError < u + *one.mean)) return abs(origin);  // P(0) >= 1 - mean
    verdict = screen_search<kBinomial>(one, 0, ~0u);
  } else {
    for (Word later = stream; (verdict = screen_rejection<kBinomial>(one, 0)).rejected;)
      *one.hash = hash(later += kAttempt, 0);
  }
  if (verdict.accepted) return abs(origin - verdict.made.x);
  return first_accepted<any_count<kBinomial>>(stream, size, prob);
}

POMP_APART Real draw_normal(Word key) { return normal(open_stream(key)); }

POMP_INLINE Real draw_gamma(Word key, Real shape) {
  const Word stream = open_stream(key);
  const Real value = first_accepted<gamma_attempt>(stream, shape, shape);
  if (any(is_plain_shape(shape))) return value;
  return for_any_shape(value, exp(log(uniform(stream, 3)) / abs(shape)), shape);
}

POMP_INLINE Real draw_poisson(Word key, Real mean) { return count<false>(open_stream(key), mean, 0); }

POMP_INLINE Real draw_binomial(Word key, Real size, Real prob) {
  return count<true>(open_stream(key), size, prob);
}

POMP_APART Real chance_to_leave(Real log_chance_to_stay) { return -expm1(log_chance_to_stay); }

// `given` has the size, the length of the step and the rates.
template <int kExits>
POMP_INLINE void draw_eulermultinom(Word key, const Real (&given)[kExits + 2], Real (&made)[kExits]) {
  pypomp::Column in[kExits + 2];
  double* out[kExits];
  for (int k = 0; k < kExits + 2; ++k) in[k] = {given + k, true};
  for (int k = 0; k < kExits; ++k) out[k] = made + k;
  const Word stream = open_stream(key);
  const Real chance = chance_to_leave(share_out_exits({1, &key, in, out, kExits}, 0));
  Real left = count<true>(stream, given[0], chance);
  for (int k = 0; k < kExits - 1; ++k)
    left -= made[k] = count<true>(stream + (k + 1) * kCategory, left, made[k]);
  made[kExits - 1] = left;
}

// An array of one member of a batch. launch_ffi.cc fills these in.
struct Table {
  char* data;
  int64_t cells;
  int64_t stride;  // the bytes from one member to the next, or 0 if they share the array

  template <class T>
  POMP_INLINE T* of(int64_t member) const { return reinterpret_cast<T*>(data + member * stride); }

  POMP_INLINE Word look_up(int64_t member, Word cell) const {
    if (cell >= Word(cells)) __trap();
    return of<Word>(member)[cell];
  }
};

template <int kCount>
struct Tables {
  int64_t particles;  // of one member
  Table at[kCount];
};

// The terms are added from first to last, as in machine.cc.
POMP_APART void multiply(const Real* matrix, const Real* vector, int columns, Real* made, int rows) {
  for (int row = 0; row < rows; ++row, matrix += columns) {
    Real sum = -0.0;
    for (int k = 0; k < columns; ++k) sum = sum + vector[k] * matrix[k];
    made[row] = sum;
  }
}

}  // namespace

// What simd.h and singles.h offer, for a GPU, on which each thread is one lane. The samplers and
// functions that are written on them then give the same bits as on a processor.
//
// cuda/source.py joins this file and those that follow it into one program. The tests compile that
// for the processor too.
#ifdef __CUDACC_RTC__

typedef int int32_t;
typedef unsigned uint32_t;
typedef long long int64_t;
typedef unsigned long long uint64_t;
#define INT32_MIN (-0x7FFFFFFF - 1)
#define INT64_MAX 0x7FFFFFFFFFFFFFFF
#define INT64_MIN (-INT64_MAX - 1)
#define POMP_INLINE __forceinline__
#define POMP_APART __noinline__

namespace std {
using ::acos, ::acosh, ::asin, ::asinh, ::atan, ::atan2, ::atanh, ::cbrt, ::cos, ::cosh, ::erf;
using ::erfc, ::exp, ::exp2, ::expm1, ::fmod, ::lgamma, ::log, ::log1p, ::nextafter, ::pow, ::sin;
using ::sinh, ::tan, ::tanh;
int memcmp(const void*, const void*, size_t) { return 1; }  // it only ever compares two lanes
}  // namespace std

#endif

namespace {

constexpr int kWidth = 1, kSingles = 1, kRoom = 1;

namespace hw {
constexpr bool kFuses = true;
}

template <class V, class T>
POMP_INLINE V load(const T* from) {
  V v;
  memcpy(&v, from, sizeof v);
  return v;
}

template <class V, class T>
POMP_INLINE void store(T* to, V v) { memcpy(to, &v, sizeof v); }

typedef double Real;
typedef uint64_t Word;

struct Mask {
  bool set = false;
};

POMP_INLINE Mask operator&(Mask a, Mask b) { return {bool(a.set & b.set)}; }
POMP_INLINE Mask operator|(Mask a, Mask b) { return {bool(a.set | b.set)}; }
POMP_INLINE Mask operator~(Mask a) { return {!a.set}; }
POMP_INLINE bool any(Mask m) { return m.set; }

POMP_INLINE Real splat(double x) { return x; }
POMP_INLINE Real as_real(Word w) { return load<Real>(&w); }
POMP_INLINE Word as_word(Real x) { return load<Word>(&x); }
#define kInf as_real(0x7FF0000000000000)
#define kNaN as_real(0x7FF8000000000000)

POMP_INLINE Real floor(Real x) { return ::floor(x); }
POMP_INLINE Real sqrt(Real x) { return ::sqrt(x); }
POMP_INLINE Real abs(Real x) { return ::fabs(x); }
POMP_INLINE Real fma(Real a, Real b, Real c) { return ::fma(a, b, c); }
POMP_INLINE Real times_power_of_2(Real x, Real k) { return ::ldexp(x, k == k ? int(k) : 0); }
POMP_INLINE Real smallest(Real a, Real b) { return a < b ? a : b; }
POMP_INLINE Real select(Mask m, Real a, Real b) { return m.set ? a : b; }

POMP_INLINE Mask lt(Real a, Real b) { return {a < b}; }
POMP_INLINE Mask le(Real a, Real b) { return {a <= b}; }
POMP_INLINE Mask eq(Real a, Real b) { return {a == b}; }
POMP_INLINE Mask eq(Word a, Word b) { return {a == b}; }
POMP_INLINE Mask signed_lt(Word a, Word b) { return {int64_t(a) < int64_t(b)}; }
POMP_INLINE Mask is_rate(Real x) { return le(0.0, x) & lt(x, kInf); }

struct Single {
  float x;
  POMP_INLINE Single(float x = 0) : x(x) {}
};
typedef uint32_t Int;  // a comparison gives 0 or all ones

POMP_INLINE Single operator+(Single a, Single b) { return a.x + b.x; }
POMP_INLINE Single operator-(Single a, Single b) { return a.x - b.x; }
POMP_INLINE Single operator*(Single a, Single b) { return a.x * b.x; }
POMP_INLINE Single operator/(Single a, Single b) { return a.x / b.x; }
POMP_INLINE Int operator<(Single a, Single b) { return a.x < b.x ? ~0u : 0; }
POMP_INLINE Single fma(Single a, Single b, Single c) { return ::fmaf(a.x, b.x, c.x); }
POMP_INLINE Single sqrt(Single a) { return ::sqrtf(a.x); }
POMP_INLINE Single floor(Single a) { return ::floorf(a.x); }
POMP_INLINE Single abs(Single a) { return ::fabsf(a.x); }

POMP_INLINE Single single(float x) { return x; }
POMP_INLINE Single as_single(Int bits) { return load<float>(&bits); }
POMP_INLINE Int as_int(Single a) { return load<Int>(&a.x); }
POMP_INLINE Single to_single(Int n) { return float(int32_t(n)); }
POMP_INLINE Single only(Int m, Single a) { return as_single(m & as_int(a)); }
POMP_INLINE Single at_most(Single a, float top) { return a.x < top ? a.x : top; }
POMP_INLINE Single least_positive(Single a, Single b) { return as_int(a) < as_int(b) ? a : b; }
POMP_INLINE bool lanes_of(Int m) { return m; }
POMP_INLINE void store_rounded(float* to, Real x) { *to = float(x); }

template <int kHigh>
POMP_INLINE Int load_halves(const uint64_t* from) { return Int(*from >> 32 * kHigh); }

}  // namespace

// One hardware vector, as wide as this translation unit's instruction set allows.
//
// kernels.cc is compiled once per instruction set. Everything that it includes
// has internal linkage, so the linker can never hand AVX code to a baseline caller.
#pragma once

#include <cstdint>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define POMP_INLINE inline __attribute__((always_inline))

namespace {
namespace hw {

#if defined(POMP_SCALAR)
constexpr int kWidth = 1;
#elif defined(__AVX512DQ__)
constexpr int kWidth = 8;
#elif defined(__AVX2__)
constexpr int kWidth = 4;
#else
constexpr int kWidth = 2;
#endif

typedef double Real __attribute__((vector_size(8 * kWidth)));
typedef uint64_t Word __attribute__((vector_size(8 * kWidth)));
typedef int64_t Signed __attribute__((vector_size(8 * kWidth)));

// Whether fma rounds once. The compiler itself must fuse nothing, so that all builds that have the
// instruction give the same bits.
#if defined(__AVX2__) || defined(__aarch64__)
constexpr bool kFuses = true;
#else
constexpr bool kFuses = false;
#endif

// Comparisons are false on NaN. `bits` packs a mask with lane 0 lowest.
#if defined(POMP_SCALAR)

typedef uint8_t Mask;  // only its lowest bit counts
POMP_INLINE Mask lt(Real a, Real b) { return a[0] < b[0]; }
POMP_INLINE Mask le(Real a, Real b) { return a[0] <= b[0]; }
POMP_INLINE Mask eq(Real a, Real b) { return a[0] == b[0]; }
POMP_INLINE Mask eq(Word a, Word b) { return a[0] == b[0]; }
POMP_INLINE Mask signed_lt(Word a, Word b) { return int64_t(a[0]) < int64_t(b[0]); }
POMP_INLINE Real fma(Real a, Real b, Real c) { return kFuses ? Real{__builtin_fma(a[0], b[0], c[0])} : a * b + c; }
POMP_INLINE Real rint(Real x) { return Real{__builtin_rint(x[0])}; }
POMP_INLINE Real select(Mask m, Real a, Real b) { return Real{m & 1 ? a[0] : b[0]}; }
POMP_INLINE unsigned bits(Mask m) { return m & 1; }
POMP_INLINE Real floor(Real x) { return Real{__builtin_floor(x[0])}; }
POMP_INLINE Real sqrt(Real x) { return Real{__builtin_sqrt(x[0])}; }

#elif defined(__AVX512DQ__)

typedef __mmask8 Mask;
POMP_INLINE Mask lt(Real a, Real b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
POMP_INLINE Mask le(Real a, Real b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
POMP_INLINE Mask eq(Real a, Real b) { return _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ); }
POMP_INLINE Mask eq(Word a, Word b) { return _mm512_cmpeq_epi64_mask((__m512i)a, (__m512i)b); }
POMP_INLINE Mask signed_lt(Word a, Word b) { return _mm512_cmplt_epi64_mask((__m512i)a, (__m512i)b); }
POMP_INLINE Real fma(Real a, Real b, Real c) { return _mm512_fmadd_pd(a, b, c); }
POMP_INLINE Real rint(Real x) { return _mm512_maskz_roundscale_pd(0xFF, x, 8); }
POMP_INLINE Real times_power_of_2(Real x, Real k) { return _mm512_maskz_scalef_pd(0xFF, x, k); }
POMP_INLINE Real select(Mask m, Real a, Real b) { return _mm512_mask_blend_pd(m, b, a); }
POMP_INLINE unsigned bits(Mask m) { return m; }
POMP_INLINE Real floor(Real x) { return _mm512_maskz_roundscale_pd(0xFF, x, 9); }
POMP_INLINE Real sqrt(Real x) { return _mm512_maskz_sqrt_pd(0xFF, x); }

#else

typedef Word Mask;
POMP_INLINE Mask lt(Real a, Real b) { return (Mask)(a < b); }
POMP_INLINE Mask le(Real a, Real b) { return (Mask)(a <= b); }
POMP_INLINE Mask eq(Real a, Real b) { return (Mask)(a == b); }
POMP_INLINE Mask eq(Word a, Word b) { return (Mask)(a == b); }
POMP_INLINE Mask signed_lt(Word a, Word b) { return (Mask)((Signed)a < (Signed)b); }

#if defined(__AVX2__)

POMP_INLINE Real fma(Real a, Real b, Real c) { return _mm256_fmadd_pd(a, b, c); }
POMP_INLINE Real rint(Real x) { return _mm256_round_pd(x, 8); }
POMP_INLINE Real select(Mask m, Real a, Real b) { return _mm256_blendv_pd(b, a, (Real)m); }
POMP_INLINE unsigned bits(Mask m) { return _mm256_movemask_pd((Real)m); }
POMP_INLINE Real floor(Real x) { return _mm256_floor_pd(x); }
POMP_INLINE Real sqrt(Real x) { return _mm256_sqrt_pd(x); }

#elif defined(__aarch64__)

POMP_INLINE Real fma(Real a, Real b, Real c) { return vfmaq_f64(c, a, b); }
POMP_INLINE Real rint(Real x) { return vrndnq_f64(x); }
POMP_INLINE Real select(Mask m, Real a, Real b) { return vbslq_f64((uint64x2_t)m, a, b); }
POMP_INLINE unsigned bits(Mask m) { return vaddvq_u64((uint64x2_t)(m & Word{1, 2})); }
POMP_INLINE Real floor(Real x) { return vrndmq_f64(x); }
POMP_INLINE Real sqrt(Real x) { return vsqrtq_f64(x); }

#else

POMP_INLINE Real fma(Real a, Real b, Real c) { return a * b + c; }
POMP_INLINE Real rint(Real x) { return Real{__builtin_rint(x[0]), __builtin_rint(x[1])}; }
POMP_INLINE Real select(Mask m, Real a, Real b) { return (Real)((m & (Word)a) | (~m & (Word)b)); }
POMP_INLINE unsigned bits(Mask m) { return (m[0] & 1) | (m[1] & 2); }
POMP_INLINE Real floor(Real x) { return Real{__builtin_floor(x[0]), __builtin_floor(x[1])}; }
POMP_INLINE Real sqrt(Real x) { return Real{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])}; }

#endif
#endif

#if defined(POMP_SCALAR) || !defined(__AVX512DQ__)
// For a whole k within 2000 of 0. In two halves, as 2^k itself may be out of range.
POMP_INLINE Real times_power_of_2(Real x, Real k) {
  const Word twice_biased = (Word)(k + (0x1p52 + 2046)) & 0xFFF, half = twice_biased >> 1;
  return x * (Real)(half << 52) * (Real)((twice_biased - half) << 52);
}
#endif

}  // namespace hw
}  // namespace

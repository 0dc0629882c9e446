// The vector type over which every loop is written, and the few operations that differ between instruction sets.
// A read may run past the end of a row, as the heap ends in spare bytes; a write may not.
// Nothing is contracted or reordered by the compiler, so an entry's bits do not depend on its lane or its block.
#pragma once
#include <stddef.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

// A test may set LANES, to run the loops at a width that its processor lacks.
#if defined(LANES)
#elif defined(__AVX512F__)
#define LANES 16
#define AVX512
#elif defined(__AVX2__) && defined(__FMA__)
#define LANES 8
#define AVX2
#elif defined(__aarch64__)
#define LANES 4
#define NEON
#else
#error "Compile this for AVX-512, for AVX2 with FMA, or for arm64."
#endif

#if defined(AVX512) || defined(AVX2)
#include <immintrin.h>
#elif defined(NEON)
#include <arm_neon.h>
#endif

typedef ptrdiff_t Index;
typedef float Vector __attribute__((vector_size(4 * LANES)));
typedef int32_t Mask __attribute__((vector_size(4 * LANES)));
typedef uint32_t Bits __attribute__((vector_size(4 * LANES)));
typedef Vector StoredVector __attribute__((aligned(4), may_alias));

INLINE Index least(Index a, Index b) { return a < b ? a : b; }
INLINE Vector load(const float *from) { return *(const StoredVector *)from; }
INLINE void store(float *to, Vector value) { *(StoredVector *)to = value; }
// x − 0 is x for every x, −0 included.
INLINE Vector splat(float value) { return value - (Vector){0}; }
INLINE Vector choose(Mask mask, Vector yes, Vector no) { return (Vector)((mask & (Mask)yes) | (~mask & (Mask)no)); }

INLINE Mask firstLanes(Index count) {
  Mask numbers;
  UNROLLED for (int lane = 0; lane < LANES; lane++) numbers[lane] = lane;
  return numbers < (int32_t)count;
}

// In `atLeast` and `atMost` a NaN in x survives.
#if defined(AVX512)
INLINE Vector mulAdd(Vector a, Vector b, Vector c) { return _mm512_fmadd_ps(a, b, c); }
INLINE Vector atLeast(Vector x, Vector low) { return _mm512_max_ps(low, x); }
INLINE Vector atMost(Vector x, Vector high) { return _mm512_min_ps(high, x); }
INLINE Vector squareRoot(Vector x) { return _mm512_sqrt_ps(x); }
INLINE void storePart(float *to, Vector value, Index count) {
  _mm512_mask_storeu_ps(to, (__mmask16)((1u << count) - 1), value);
}
#else
#if defined(AVX2)
INLINE Vector mulAdd(Vector a, Vector b, Vector c) { return _mm256_fmadd_ps(a, b, c); }
INLINE Vector atLeast(Vector x, Vector low) { return _mm256_max_ps(low, x); }
INLINE Vector atMost(Vector x, Vector high) { return _mm256_min_ps(high, x); }
INLINE Vector squareRoot(Vector x) { return _mm256_sqrt_ps(x); }
#elif defined(NEON)
INLINE Vector mulAdd(Vector a, Vector b, Vector c) { return vfmaq_f32(c, a, b); }
INLINE Vector atLeast(Vector x, Vector low) { return vmaxq_f32(x, low); }
INLINE Vector atMost(Vector x, Vector high) { return vminq_f32(x, high); }
INLINE Vector squareRoot(Vector x) { return vsqrtq_f32(x); }
#else
INLINE Vector mulAdd(Vector a, Vector b, Vector c) { return a * b + c; }
INLINE Vector atLeast(Vector x, Vector low) { return choose(x < low, low, x); }
INLINE Vector atMost(Vector x, Vector high) { return choose(x > high, high, x); }
INLINE Vector squareRoot(Vector x) {
  for (int lane = 0; lane < LANES; lane++) x[lane] = __builtin_sqrtf(x[lane]);
  return x;
}
#endif
// In pieces of a power of two, since AVX2's masked store is very slow on AMD.
INLINE void storePart(float *to, Vector value, Index count) {
  const float *from = (const float *)&value;
  UNROLLED for (int piece = LANES / 2; piece > 0; piece /= 2) {
    if (!(count & piece)) continue;
    __builtin_memcpy(to, from, 4 * piece);
    to += piece;
    from += piece;
  }
}
#endif

/** Stores the first `count` lanes, or all if there are no more. `count` is at least 1. */
INLINE void storeFirst(float *to, Vector value, Index count) {
  if (__builtin_expect(count >= LANES, 1)) store(to, value);
  else storePart(to, value, count);
}

INLINE Vector keepFirst(Vector value, Index count) {
  return count >= LANES ? value : (Vector)((Mask)value & firstLanes(count));
}

INLINE float sumLanes(Vector value) {
  UNROLLED for (int half = LANES / 2; half > 0; half /= 2) {
    UNROLLED for (int lane = 0; lane < half; lane++) value[lane] += value[lane + half];
  }
  return value[0];
}

// Passes along rows of floats: widening them from 16 bits, summing them, and layer norm.
#pragma once
#include "vector.h"

typedef uint16_t Halves __attribute__((vector_size(2 * LANES), aligned(1), may_alias));

INLINE Vector fromFloat16(Halves halves) {
#if defined(AVX512)
  return _mm512_cvtph_ps((__m256i)halves);
#elif defined(AVX2)
  return _mm256_cvtph_ps((__m128i)halves);
#elif defined(NEON)
  return vcvt_f32_f16((float16x4_t)halves);
#else
  Vector floats;
  for (int lane = 0; lane < LANES; lane++) floats[lane] = (union { uint16_t bits; _Float16 value; }){halves[lane]}.value;
  return floats;
#endif
}

/** Whole vectors, from float16 or bfloat16. */
static void widenRun(float *to, const char *from, Index count, Index isBfloat) {
  for (Index i = 0; i < count; i += LANES) {
    // What follows in the row is the next to be widened, and may be in another core's cache.
    __builtin_prefetch(from + 2 * (count + i), 0, 2);
    const Halves halves = *(const Halves *)(from + 2 * i);
    store(to + i, isBfloat ? (Vector)(__builtin_convertvector(halves, Bits) << 16) : fromFloat16(halves));
  }
}

/** Adds the sum of `rows` rows to `totals`. */
static void addRows(float *totals, const float *x, Index stride, Index rows, Index count) {
  for (Index c = 0; c < count; c += LANES) {
    Vector sum = {0};
    for (Index row = 0; row < rows; row++) {
      __builtin_prefetch(x + (rows + row) * stride + c, 0, 2);
      sum += load(x + row * stride + c);
    }
    storeFirst(totals + c, load(totals + c) + sum, count - c);
  }
}

typedef struct {
  Vector mean, inverseDeviation;
} Moments;

INLINE Moments momentsOf(const float *row, Index width, float epsilon) {
  Vector sum = {0}, squares = {0};
  for (Index c = 0; c < width; c += LANES) sum += keepFirst(load(row + c), width - c);
  const Vector mean = splat(sumLanes(sum) / width);
  for (Index c = 0; c < width; c += LANES) {
    const Vector gap = keepFirst(load(row + c) - mean, width - c);
    squares = mulAdd(gap, gap, squares);
  }
  return (Moments){mean, splat(1 / __builtin_sqrtf(sumLanes(squares) / width + epsilon))};
}

static void layerNorm(float *y, const float *x, const float *scale, const float *shift, Index width, float epsilon) {
  const Moments moments = momentsOf(x, width, epsilon);
  for (Index c = 0; c < width; c += LANES) {
    const Vector unit = (load(x + c) - moments.mean) * moments.inverseDeviation;
    storeFirst(y + c, mulAdd(unit, 1 + load(scale + c), load(shift + c)), width - c);
  }
}

/** For one row, as in assembly/kernels/layer-norm-gradient.ts. It adds to `dScale` and `dShift`. */
static void layerNormGradient(float *dx, float *dScale, float *dShift, const float *x, const float *scale, const float *dy, Index width, float epsilon) {
  const Moments moments = momentsOf(x, width, epsilon);
  Vector sum = {0}, product = {0};
  for (Index c = 0; c < width; c += LANES) {
    const Vector unit = (load(x + c) - moments.mean) * moments.inverseDeviation;
    const Vector upstream = load(dy + c), g = upstream * (1 + load(scale + c));
    sum += keepFirst(g, width - c);
    product += keepFirst(g * unit, width - c);
    storeFirst(dScale + c, mulAdd(upstream, unit, load(dScale + c)), width - c);
    storeFirst(dShift + c, upstream + load(dShift + c), width - c);
  }
  const Vector offset = splat(sumLanes(sum) / width), tilt = sumLanes(product) / width * moments.inverseDeviation;
  for (Index c = 0; c < width; c += LANES) {
    const Vector g = load(dy + c) * (1 + load(scale + c));
    storeFirst(dx + c, (g - mulAdd(load(x + c) - moments.mean, tilt, offset)) * moments.inverseDeviation, width - c);
  }
}

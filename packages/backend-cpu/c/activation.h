// The curves of assembly/activation.ts, by the same polynomials.
#pragma once
#include "vector.h"

typedef enum { IDENTITY, SILU, GELU, GELU_TANH, RELU } Activation;

#define LOG2E 1.44269504f
// (1 + tanh u)/2 = sigmoid(LINEAR·x + CUBIC·x³), where LINEAR = 2·√(2/π).
#define LINEAR 1.5957691216f
#define CUBIC (LINEAR * 0.044715f)

/** Runs `body` with `kind` as the constant KIND, so that each curve has a loop without branches. */
#define FOR_EACH_CURVE(kind, body)                          \
  switch (kind) {                                           \
    case IDENTITY: { enum { KIND = IDENTITY }; body; break; } \
    case SILU: { enum { KIND = SILU }; body; break; }         \
    case GELU: { enum { KIND = GELU }; body; break; }         \
    case GELU_TANH: { enum { KIND = GELU_TANH }; body; break; } \
    default: { enum { KIND = RELU }; body; }                  \
  }

INLINE Vector horner(Vector sum, Vector x, float coefficient) { return mulAdd(sum, x, splat(coefficient)); }

/** 2ᶠ, for f between −½ and ½. */
INLINE Vector exp2NearZero(Vector f) {
  const Vector high = horner(horner(horner(splat(0.001326472f), f, 0.009671515f), f, 0.055507337f), f, 0.24022242f);
  return horner(horner(high, f, 0.69314718f), f, 1);
}

#if defined(AVX512)
/** 2ᵗ, for t between −126 and 127. */
INLINE Vector exp2InRange(Vector t) { return _mm512_scalef_ps(exp2NearZero(_mm512_reduce_ps(t, 8)), _mm512_roundscale_ps(t, 8)); }

/** 2ᵗ for t ≤ 0. It is 0 below −86, so that a hidden key has no weight at all. */
INLINE Vector vanishingExp2(Vector t) { return _mm512_maskz_mov_ps(_mm512_cmp_ps_mask(t, splat(-86), _CMP_NLT_UQ), exp2InRange(t)); }
#else
INLINE Vector exp2InRange(Vector t) {
  // Adding 1.5·2²³ rounds to a whole number and leaves it in the low bits. The 127 is the exponent's bias.
  const float rounder = 12582912 + 127;
  const Vector rounded = t + rounder;
  return exp2NearZero(t - (rounded - rounder)) * (Vector)((Bits)rounded << 23);
}

INLINE Vector vanishingExp2(Vector t) { return choose(t < -86, splat(0), exp2InRange(t)); }
#endif

/** 2ᵗ. Levels off beyond ±86, which keeps sigmoids clear of infinities and subnormals. */
INLINE Vector boundedExp2(Vector t) { return exp2InRange(atMost(atLeast(t, splat(-86)), splat(86))); }

INLINE Vector overOnePlusExp(Vector numerator, Vector x) { return numerator / (1 + boundedExp2(x * -LOG2E)); }
INLINE Vector cubic(Vector x, float weight) { return x * mulAdd(x * x, splat(weight), splat(LINEAR)); }
INLINE Vector bellCurve(Vector x) { return boundedExp2(x * x * (-0.5f * LOG2E)); }

/** The slope of x·sigmoid(g), from g and x·g′. */
INLINE Vector gatedSlope(Vector g, Vector growth) {
  const Vector gate = overOnePlusExp(splat(1), g);
  return gate * mulAdd(growth, 1 - gate, splat(1));
}

/** Φ(x), given bell = e^(−x²/2). Abramowitz and Stegun 7.1.26. */
INLINE Vector normalCdf(Vector x, Vector bell) {
  const Vector t = 1 / mulAdd((Vector)((Bits)x & 0x7fffffff), splat(0.3275911f * 0.70710678f), splat(1));
  const Vector high = horner(horner(splat(1.061405429f / 2), t, -1.453152027f / 2), t, 1.421413741f / 2);
  const Vector tail = horner(horner(high, t, -0.284496736f / 2), t, 0.254829592f / 2) * t * bell;
  return choose(x < 0, tail, 1 - tail);
}

INLINE Vector activationValue(Vector x, int kind) {
  if (kind == IDENTITY) return x;
  if (kind == SILU) return overOnePlusExp(x, x);
  if (kind == GELU) return x * normalCdf(x, bellCurve(x));
  if (kind == GELU_TANH) return overOnePlusExp(x, cubic(x, CUBIC));
  return atLeast(x, splat(0));
}

INLINE Vector activationSlope(Vector x, int kind) {
  if (kind == IDENTITY) return splat(1);
  if (kind == SILU) return gatedSlope(x, x);
  if (kind == GELU) return mulAdd(x * 0.3989422804f, bellCurve(x), normalCdf(x, bellCurve(x)));
  if (kind == GELU_TANH) return gatedSlope(cubic(x, CUBIC), cubic(x, 3 * CUBIC));
  return choose(x > 0, splat(1), choose(x <= 0, splat(0), x));
}

static void activate(float *y, const float *x, Index count, Activation kind) {
  FOR_EACH_CURVE(kind, for (Index i = 0; i < count; i += LANES) storeFirst(y + i, activationValue(load(x + i), KIND), count - i))
}

static void activateGradient(float *dx, const float *x, const float *dy, Index count, Activation kind) {
  FOR_EACH_CURVE(kind, for (Index i = 0; i < count; i += LANES)
                           storeFirst(dx + i, load(dy + i) * activationSlope(load(x + i), KIND), count - i))
}

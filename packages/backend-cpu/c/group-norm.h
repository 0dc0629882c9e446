// Group norm's passes over `pixels` rows of `count` channels, `channels` apart. Totals are float64, one a channel.
#pragma once
#include "activation.h"

/** Pixels summed in float32 before they join a total. Their cache lines stay in the first-level cache. */
enum { PIXEL_BLOCK = 56 };

typedef double Totals __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define WIDENED(x) __builtin_convertvector(x, Totals)

typedef struct {
  Index pixels, channels, count;
} Rows;

/** Runs the statement after it for each block of pixels from `first` to `end`, and each vector of channels at `c`. */
#define FOR_EACH_COLUMN(rows)                                                                     \
  for (Index first = 0, end, size = (rows).pixels * (rows).channels;                              \
       end = least(size, first + PIXEL_BLOCK * (rows).channels), first < size; first = end)       \
    for (Index c = 0; c < (rows).count; c += LANES)

/** The processor does not foresee a walk down columns. */
INLINE void fetchNextBlock(const float *at, Rows rows) { __builtin_prefetch(at + PIXEL_BLOCK * rows.channels, 0, 2); }

/** Adds Σx and Σx² of each channel. Each block is summed around its first pixel, so a large mean costs no precision. */
static void sumMoments(double *sums, double *squares, const float *x, Rows rows) {
  FOR_EACH_COLUMN(rows) {
    const Vector pivot = load(x + first + c);
    Vector sum[2] = {{0}}, square[2] = {{0}};
    double taken = 1;
    // Two sums each, since one would wait for itself. The pivot adds nothing, so it may be left out.
    Index i = first + rows.channels;
    for (; i + rows.channels < end; i += 2 * rows.channels, taken += 2) {
      UNROLLED for (int half = 0; half < 2; half++) {
        fetchNextBlock(x + i + half * rows.channels + c, rows);
        const Vector gap = load(x + i + half * rows.channels + c) - pivot;
        sum[half] += gap;
        square[half] = mulAdd(gap, gap, square[half]);
      }
    }
    if (i < end) {
      const Vector gap = load(x + i + c) - pivot;
      sum[0] += gap;
      square[0] = mulAdd(gap, gap, square[0]);
      taken++;
    }
    // With s = Σ(x − p): Σx = s + n·p, and Σx² = Σ(x − p)² + p·(s + Σx).
    const Totals around = WIDENED(sum[0] + sum[1]), whole = around + taken * WIDENED(pivot);
    *(Totals *)(sums + c) += whole;
    *(Totals *)(squares + c) += WIDENED(square[0] + square[1]) + WIDENED(pivot) * (around + whole);
  }
}

/** A table with an entry for each channel: z = (x − mean)·gain + shift. */
typedef struct {
  const float *means, *gains, *shifts;
} Affine;

INLINE void normalizeAs(float *y, const float *x, Affine affine, Rows rows, int kind) {
  FOR_EACH_COLUMN(rows) {
    const Vector mean = load(affine.means + c), gain = load(affine.gains + c), shift = load(affine.shifts + c);
    for (Index i = first + c; i < end; i += rows.channels)
      storeFirst(y + i, activationValue(mulAdd(load(x + i) - mean, gain, shift), kind), rows.count - c);
  }
}

static void normalize(float *y, const float *x, Affine affine, Rows rows, Activation kind) {
  FOR_EACH_CURVE(kind, normalizeAs(y, x, affine, rows, KIND))
}

INLINE void sumSlopesAs(double *sums, double *products, float *dz, const float *dy, const float *x, Affine affine, Rows rows, int kind) {
  FOR_EACH_COLUMN(rows) {
    const Vector mean = load(affine.means + c), gain = load(affine.gains + c), shift = load(affine.shifts + c);
    Vector sum = {0}, product = {0};
    for (Index i = first + c; i < end; i += rows.channels) {
      fetchNextBlock(x + i, rows);
      fetchNextBlock(dy + i, rows);
      const Vector gap = load(x + i) - mean;
      const Vector gradient = load(dy + i) * activationSlope(mulAdd(gap, gain, shift), kind);
      if (kind != IDENTITY) storeFirst(dz + i, gradient, rows.count - c);
      sum += gradient;
      product = mulAdd(gradient, gap, product);
    }
    *(Totals *)(sums + c) += WIDENED(sum);
    *(Totals *)(products + c) += WIDENED(product);
  }
}

/** Writes dz = dy·activation′(z) unless that is dy, and adds Σdz and Σdz·(x − mean) of each channel. */
static void sumSlopes(double *sums, double *products, float *dz, const float *dy, const float *x, Affine affine, Rows rows, Activation kind) {
  FOR_EACH_CURVE(kind, sumSlopesAs(sums, products, dz, dy, x, affine, rows, KIND))
}

/** dx = gain·dz − shift − tilt·(x − mean), by channel. */
static void groupNormInputGradient(float *dx, const float *dz, const float *x, Affine affine, const float *tilts, Rows rows) {
  FOR_EACH_COLUMN(rows) {
    const Vector mean = load(affine.means + c), gain = load(affine.gains + c);
    const Vector offset = -load(affine.shifts + c), tilt = -load(tilts + c);
    for (Index i = first + c; i < end; i += rows.channels)
      storeFirst(dx + i, mulAdd(load(dz + i), gain, mulAdd(load(x + i) - mean, tilt, offset)), rows.count - c);
  }
}

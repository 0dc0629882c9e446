// The transforms of Winograd's F(4×4, 3×3), on the planes that assembly/winograd.ts lays out. Lanes are channels.
// Planes take whole vectors: what spills over a tile's end lands on the next tile, which is written later.
#pragma once
#include "vector.h"

// In step with assembly/winograd.ts.
enum { PLANE = 32 * 64 + 16 };

static const float ZERO_PIXEL[64 + LANES];

/** A square of pixels of an image, which reads as zeros beyond the image's edge. */
typedef struct {
  const float *image;
  Index top, left, height, width, channels;
} Window;

INLINE void timesBTransposed(Vector to[6], const Vector d[6]) {
  const Vector even = d[4] - d[2], odd = d[3] - d[1];
  const Vector farEven = mulAdd(d[2], splat(-4), d[4]), farOdd = mulAdd(d[1], splat(-4), d[3]);
  to[0] = mulAdd(d[0] - d[2], splat(4), even);
  to[1] = farEven + farOdd;
  to[2] = farEven - farOdd;
  to[3] = mulAdd(odd, splat(2), even);
  to[4] = mulAdd(odd, splat(-2), even);
  to[5] = mulAdd(odd, splat(-4), d[5] - d[3]);
}

INLINE void timesA(Vector to[6], const Vector y[4]) {
  const Vector even = y[0] + y[2], odd = y[1] + y[3];
  const Vector farEven = mulAdd(y[2], splat(4), y[0]), halfFarOdd = mulAdd(y[3], splat(4), y[1]);
  to[0] = y[0];
  to[1] = even + odd;
  to[2] = even - odd;
  to[3] = mulAdd(halfFarOdd, splat(2), farEven);
  to[4] = mulAdd(halfFarOdd, splat(-2), farEven);
  to[5] = y[3];
}

INLINE void timesATransposed(Vector to[4], const Vector m[6]) {
  const Vector nearSum = m[1] + m[2], nearGap = m[1] - m[2], farSum = m[3] + m[4], farGap = m[3] - m[4];
  to[0] = nearSum + farSum + m[0];
  to[1] = mulAdd(farGap, splat(2), nearGap);
  to[2] = mulAdd(farSum, splat(4), nearSum);
  to[3] = mulAdd(farGap, splat(8), nearGap) + m[5];
}

INLINE void timesG(Vector to[6], const Vector g[3]) {
  const Vector near = (g[0] + g[2]) * (-1.0f / 6), far = mulAdd(g[0], splat(1.0f / 24), g[2] * (1.0f / 6));
  to[0] = g[0] * 0.25f;
  to[1] = mulAdd(g[1], splat(-1.0f / 6), near);
  to[2] = mulAdd(g[1], splat(1.0f / 6), near);
  to[3] = mulAdd(g[1], splat(1.0f / 12), far);
  to[4] = mulAdd(g[1], splat(-1.0f / 12), far);
  to[5] = g[2];
}

INLINE void timesGTransposed(Vector to[3], const Vector u[6]) {
  const Vector nearSum = (u[1] + u[2]) * (1.0f / 6), farSum = (u[3] + u[4]) * (1.0f / 6);
  to[0] = mulAdd(u[0] + farSum, splat(0.25f), -nearSum);
  to[1] = mulAdd(u[3] - u[4], splat(0.5f), u[2] - u[1]) * (1.0f / 6);
  to[2] = farSum - nearSum + u[5];
}

/** Bᵀ·d·B if `side` is 6, and A·dY·Aᵀ if it is 4. */
INLINE void toPlanes(float *to, const Window *window, Index count, int side) {
  const Index top = window->top, left = window->left, channels = window->channels;
  const Index firstColumn = left < 0 ? least(side, -left) : 0, endColumn = least(side, window->width - left);
  // The processor foresees neither the tile two below, nor the next lines of so many planes.
  const Index below = 8 * window->width * channels;
  const float *rows[6];
  Index steps[6];
  UNROLLED for (int row = 0; row < side; row++) {
    const int isInside = (size_t)(top + row) < (size_t)window->height;
    rows[row] = isInside ? window->image + ((top + row) * window->width + left + firstColumn) * channels : ZERO_PIXEL;
    steps[row] = isInside ? channels : 0;
  }
  Vector staged[6][6];
  for (Index column = 0; column < side; column++) {
    if (column >= firstColumn && column < endColumn) continue;
    UNROLLED for (int row = 0; row < 6; row++) staged[column][row] = splat(0);
  }
  for (Index c = 0; c < count; c += LANES) {
    const float *at[6];
    UNROLLED for (int row = 0; row < side; row++) at[row] = rows[row] + c;
    for (Index column = firstColumn; column < endColumn; column++) {
      Vector pixels[6];
      UNROLLED for (int row = 0; row < side; row++) {
        pixels[row] = load(at[row]);
        if (row >= side - 4) __builtin_prefetch(at[row] + below, 0, 2);
        at[row] += steps[row];
      }
      (side == 6 ? timesBTransposed : timesA)(staged[column], pixels);
    }
    UNROLLED for (int row = 0; row < 6; row++) {
      Vector line[6], positions[6];
      UNROLLED for (int column = 0; column < side; column++) line[column] = staged[column][row];
      (side == 6 ? timesBTransposed : timesA)(positions, line);
      UNROLLED for (int column = 0; column < 6; column++) {
        float *target = to + (6 * row + column) * PLANE + c;
        store(target, positions[column]);
        __builtin_prefetch(target + 16, 1);
      }
    }
  }
}

static void transformInput(float *to, const Window *window, Index count) { toPlanes(to, window, count, 6); }
static void transformUpstream(float *to, const Window *window, Index count) { toPlanes(to, window, count, 4); }

typedef struct {
  float *y;
  const float *products, *bias, *shift, *residual;
  Index down, channels, residualDown, residualStep;
} OutputTile;

INLINE void finishLanes(const OutputTile *tile, Index c, Index rows, Index pixels, Index lanes) {
  Vector staged[6][4];
  UNROLLED for (int column = 0; column < 6; column++) {
    Vector m[6];
    UNROLLED for (int row = 0; row < 6; row++) {
      const float *source = tile->products + (6 * row + column) * PLANE + c;
      m[row] = load(source);
      __builtin_prefetch(source + 16);
    }
    // Position (1, 1) enters every pixel with weight 1, so it carries what they all share.
    if (column == 1) m[1] += load(tile->bias + c) + load(tile->shift + c);
    timesATransposed(staged[column], m);
  }
  const Index channels = tile->channels, down = tile->down;
  const Index residualStep = tile->residualStep, residualDown = tile->residualDown;
  float *y = tile->y + c;
  const float *residual = tile->residual + c;
  UNROLLED for (int row = 0; row < 4; row++, y += down, residual += residualDown) {
    if (row >= rows) break;
    Vector line[6], result[4];
    UNROLLED for (int column = 0; column < 6; column++) line[column] = staged[column][row];
    timesATransposed(result, line);
    UNROLLED for (int pixel = 0; pixel < 4; pixel++) {
      if (pixel < pixels) storeFirst(y + pixel * channels, result[pixel] + load(residual + pixel * residualStep), lanes);
    }
  }
}

/** Aᵀ·M·A plus the addends, as `rows` by `pixels` of y. */
static void finishTile(const OutputTile *tile, Index rows, Index pixels, Index count) {
  Index c = 0;
  for (; c + LANES <= count; c += LANES) finishLanes(tile, c, rows, pixels, LANES);
  if (c < count) finishLanes(tile, c, rows, pixels, count - c);
}

static const float G[6][3] = {{1.0f / 4, 0, 0},
                              {-1.0f / 6, -1.0f / 6, -1.0f / 6},
                              {-1.0f / 6, 1.0f / 6, -1.0f / 6},
                              {1.0f / 24, 1.0f / 12, 1.0f / 6},
                              {1.0f / 24, -1.0f / 12, 1.0f / 6},
                              {0, 0, 1}};

/** Row `y` of G·g·Gᵀ as six matrices, `plane` apart, of `rows` by `pitch`. The weight's nine are `tap` apart. */
static void transformWeightRow(float *to, Index plane, Index pitch, const float *weight, Index tap, Index stride, Index rows, Index y) {
  const Vector top = splat(G[y][0]), middle = splat(G[y][1]), bottom = splat(G[y][2]);
  for (Index row = 0; row < rows; row++, weight += stride, to += pitch) {
    for (Index c = 0; c < pitch; c += LANES) {
      Vector line[3], positions[6];
      UNROLLED for (int x = 0; x < 3; x++) {
        const float *g = weight + x * tap + c;
        UNROLLED for (int down = 0; down < 9; down += 3) __builtin_prefetch(g + down * tap + 3 * stride, 0, 2);
        line[x] = mulAdd(load(g + 6 * tap), bottom, mulAdd(load(g + 3 * tap), middle, load(g) * top));
      }
      timesG(positions, line);
      UNROLLED for (int x = 0; x < 6; x++) store(to + x * plane + c, positions[x]);
    }
  }
}

/** Gᵀ·U·G for one input channel. */
static void reduceToTaps(float *to, Index tap, const float *sums, Index count) {
  for (Index c = 0; c < count; c += LANES) {
    Vector staged[6][3];
    UNROLLED for (int x = 0; x < 6; x++) {
      Vector u[6];
      UNROLLED for (int y = 0; y < 6; y++) u[y] = load(sums + (6 * y + x) * PLANE + c);
      timesGTransposed(staged[x], u);
    }
    UNROLLED for (int y = 0; y < 3; y++) {
      Vector line[6], taps[3];
      UNROLLED for (int x = 0; x < 6; x++) line[x] = staged[x][y];
      timesGTransposed(taps, line);
      UNROLLED for (int x = 0; x < 3; x++) storeFirst(to + (3 * y + x) * tap + c, taps[x], count - c);
    }
  }
}

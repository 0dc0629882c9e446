// The matrix product, as assembly/gemm.ts describes it, and the copies that pack its operands.
#pragma once
#include "vector.h"

// Sums, one row of B and one entry of A must fit the registers: 16 with AVX2, and 32 otherwise.
#if LANES == 8
enum { WIDEST = 3, USUAL = 2 };
INLINE int rowsOfTile(int vectors) { return vectors == 3 ? 4 : vectors == 2 ? 6 : 8; }
#else
enum { WIDEST = 4, USUAL = 4 };
INLINE int rowsOfTile(int vectors) { return vectors > 2 ? 6 : 8; }
#endif

typedef struct {
  float *c;
  const float *start, *a, *b;
  Index cStride, startStride, aStride, aStep, bStride, depth;
} Product;

/** `height` rows by `vectors` vectors, both constant, of which the last has `lanes` columns. */
INLINE void tile(const Product *p, Index row, Index column, int height, int vectors, Index lanes) {
  Vector sums[8][WIDEST];
  const float *start = p->start + row * p->startStride + column;
  UNROLLED for (int i = 0; i < height; i++) {
    UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = load(start + i * p->startStride + j * LANES);
  }
  const Index aStride = p->aStride, aStep = p->aStep, bStride = p->bStride;
  const float *a = p->a + row * aStride, *b = p->b + column;
  Index left = p->depth;
  _Pragma("GCC unroll 2") do {
    Vector line[WIDEST];
    UNROLLED for (int j = 0; j < vectors; j++) line[j] = load(b + j * LANES);
    UNROLLED for (int i = 0; i < height; i++) {
      const Vector entry = splat(a[i * aStride]);
      UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = mulAdd(entry, line[j], sums[i][j]);
    }
    a += aStep;
    b += bStride;
  }
  while (--left);
  const Index cStride = p->cStride;
  float *c = p->c + row * cStride + column;
  UNROLLED for (int i = 0; i < height; i++, c += cStride) {
    UNROLLED for (int j = 0; j < vectors - 1; j++) store(c + j * LANES, sums[i][j]);
    storeFirst(c + (vectors - 1) * LANES, sums[i][vectors - 1], lanes);
  }
}

INLINE void panel(const Product *p, Index rows, Index column, int vectors, Index lanes) {
  const int tallest = rowsOfTile(vectors);
  Index row = 0;
  // A tile of one or two rows waits for its own sums, so the last rows go in fours.
  for (; rows - row >= tallest && (tallest != 6 || rows - row != 8); row += tallest)
    tile(p, row, column, tallest, vectors, lanes);
  for (; rows - row >= 4; row += 4) tile(p, row, column, 4, vectors, lanes);
  if (rows - row == 3) tile(p, row, column, 3, vectors, lanes);
  else if (rows - row == 2) tile(p, row, column, 2, vectors, lanes);
  else if (rows - row == 1) tile(p, row, column, 1, vectors, lanes);
}

static void gemm(const Product *p, Index rows, Index columns) {
  for (Index column = 0; column < columns;) {
    const Index left = (columns - column + LANES - 1) / LANES;
    const Index vectors = left <= WIDEST ? left : USUAL;
    const Index lanes = columns - column - (vectors - 1) * LANES;
    if (vectors == 1) panel(p, rows, column, 1, lanes);
    else if (vectors == 2) panel(p, rows, column, 2, lanes);
    else if (vectors == 3) panel(p, rows, column, 3, lanes);
    else panel(p, rows, column, WIDEST, lanes);
    column += vectors * LANES;
  }
}

/** Whole vectors: what is read past the last column is never used. */
static void packPanel(float *to, Index toStride, const float *from, Index stride, Index rows, Index columns) {
  for (Index row = 0; row < rows; row++, to += toStride, from += stride) {
    // The next panel lies beside this one, and its rows are too far apart for the processor to guess.
    __builtin_prefetch(from + toStride, 0, 2);
    for (Index column = 0; column < columns; column += LANES) store(to + column, load(from + column));
  }
}

typedef float Quad __attribute__((vector_size(16), aligned(4), may_alias));
#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef int32_t QuadOrder __attribute__((vector_size(16)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (QuadOrder){__VA_ARGS__})
#endif

/** `rows` and `columns` are those of the source. */
static void transpose(float *to, Index toStride, const float *from, Index stride, Index rows, Index columns) {
  const Index wholeRows = rows & ~3, wholeColumns = columns & ~3;
  for (Index row = 0; row < wholeRows; row += 4) {
    for (Index column = 0; column < wholeColumns; column += 4) {
      Quad r[4];
      UNROLLED for (int i = 0; i < 4; i++) r[i] = *(const Quad *)(from + (row + i) * stride + column);
      const Quad low01 = SHUFFLE(r[0], r[1], 0, 4, 1, 5), low23 = SHUFFLE(r[2], r[3], 0, 4, 1, 5);
      const Quad high01 = SHUFFLE(r[0], r[1], 2, 6, 3, 7), high23 = SHUFFLE(r[2], r[3], 2, 6, 3, 7);
      float *target = to + column * toStride + row;
      *(Quad *)target = SHUFFLE(low01, low23, 0, 1, 4, 5);
      *(Quad *)(target + toStride) = SHUFFLE(low01, low23, 2, 3, 6, 7);
      *(Quad *)(target + 2 * toStride) = SHUFFLE(high01, high23, 0, 1, 4, 5);
      *(Quad *)(target + 3 * toStride) = SHUFFLE(high01, high23, 2, 3, 6, 7);
    }
  }
  for (Index row = wholeColumns == columns ? wholeRows : 0; row < rows; row++) {
    for (Index column = row < wholeRows ? wholeColumns : 0; column < columns; column++)
      to[column * toStride + row] = from[row * stride + column];
  }
}

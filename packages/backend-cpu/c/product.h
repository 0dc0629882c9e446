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
  /** Memory that a later product will read, and the bytes of it to fetch with each step. */
  const char *ahead;
  Index aheadStep;
} Product;

/** `height` rows by `vectors` vectors, both constant, of which the last has `lanes` columns. */
INLINE void tile(Product *p, Index row, Index column, int height, int vectors, Index lanes) {
  Vector sums[8][WIDEST];
  const float *start = p->start + row * p->startStride + column;
  UNROLLED for (int i = 0; i < height; i++) {
    UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = load(start + i * p->startStride + j * LANES);
  }
  // The next tile's results, whose rows are too far apart for the processor to guess.
  UNROLLED for (int i = 0; i < height; i++) {
    UNROLLED for (int j = 0; j < vectors * LANES; j += 16) __builtin_prefetch(p->c + (row + height + i) * p->cStride + column + j, 1);
  }
  const Index aStride = p->aStride, aStep = p->aStep, bStride = p->bStride;
  const float *a = p->a + row * aStride, *b = p->b + column;
  const char *ahead = p->ahead;
  const Index aheadStep = p->aheadStep;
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
    __builtin_prefetch(ahead += aheadStep, 0, 2);
  }
  while (--left);
  p->ahead = ahead;
  const Index cStride = p->cStride;
  float *c = p->c + row * cStride + column;
  UNROLLED for (int i = 0; i < height; i++, c += cStride) {
    UNROLLED for (int j = 0; j < vectors - 1; j++) store(c + j * LANES, sums[i][j]);
    storeFirst(c + (vectors - 1) * LANES, sums[i][vectors - 1], lanes);
  }
}

INLINE void panel(Product *p, Index rows, Index column, int vectors, Index lanes) {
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

static void gemm(Product *p, Index rows, Index columns, Index aheadBytes) {
  if (aheadBytes && rows) {
    const Index vectors = (columns + LANES - 1) / LANES, height = rowsOfTile(least(vectors, USUAL));
    const Index steps = (rows + height - 1) / height * ((vectors + USUAL - 1) / USUAL) * p->depth;
    p->aheadStep = least(64, (aheadBytes + steps - 1) / steps);
  }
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
static void packRows(float *to, Index toStride, const float *from, Index stride, Index rows, Index columns) {
  // Rows are too far apart for the processor to guess. After a narrow panel comes the one beside it.
  const Index ahead = columns > 64 ? 4 * stride : toStride;
  for (Index row = 0; row < rows; row++, to += toStride, from += stride) {
    for (Index column = 0; column < columns; column += LANES) {
      __builtin_prefetch(from + column + ahead, 0, 2);
      store(to + column, load(from + column));
    }
  }
}

// The lanes of two vectors in turn, from lane i of each on.
#define ZIP_2(i) i, i + LANES, i + 1, i + 1 + LANES
#if LANES == 4
#define ZIP(i) ZIP_2(i)
#elif LANES == 8
#define ZIP(i) ZIP_2(i), ZIP_2(i + 2)
#else
#define ZIP(i) ZIP_2(i), ZIP_2(i + 2), ZIP_2(i + 4), ZIP_2(i + 6)
#endif
#if defined(__clang__)
#define ZIPPED(a, b, i) __builtin_shufflevector(a, b, ZIP(i))
#else
#define ZIPPED(a, b, i) __builtin_shuffle(a, b, (Mask){ZIP(i)})
#endif

/** A square of at most LANES by LANES. Each round of zips moves one bit of the row's number to the column's. */
INLINE void transposeSquare(float *to, Index toStride, const float *from, Index stride, Index rows, Index columns) {
  Vector lines[LANES], zipped[LANES];
  UNROLLED for (int i = 0; i < LANES; i++) lines[i] = load(from + least(i, rows - 1) * stride);
  UNROLLED for (int round = 0; round < __builtin_ctz(LANES); round++) {
    UNROLLED for (int i = 0; i < LANES / 2; i++) {
      zipped[2 * i] = ZIPPED(lines[i], lines[i + LANES / 2], 0);
      zipped[2 * i + 1] = ZIPPED(lines[i], lines[i + LANES / 2], LANES / 2);
    }
    UNROLLED for (int i = 0; i < LANES; i++) lines[i] = zipped[i];
  }
  UNROLLED for (int i = 0; i < LANES; i++) {
    if (i < columns) storeFirst(to + i * toStride, lines[i], rows);
  }
}

/** `rows` and `columns` are those of the source. */
static void transpose(float *to, Index toStride, const float *from, Index stride, Index rows, Index columns) {
  for (Index row = 0; row < rows; row += LANES) {
    for (Index column = 0; column < columns; column += LANES) {
      float *target = to + column * toStride + row;
      const float *source = from + row * stride + column;
      if (rows - row >= LANES && columns - column >= LANES) transposeSquare(target, toStride, source, stride, LANES, LANES);
      else transposeSquare(target, toStride, source, stride, rows - row, columns - column);
    }
  }
}

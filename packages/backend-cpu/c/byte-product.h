// The product of 8-bit operands, as assembly/byte-product.ts describes it and lays them out. Lanes are columns.
#pragma once
#include "loops.h"
#include "vector.h"

typedef struct {
  int32_t quads[8];
  float scale;
  /** −128 times the sum of the block, which makes up for unsigned weights. */
  int32_t offset;
} __attribute__((may_alias)) InputBlock;

/** Of 16 columns. */
typedef struct {
  float quads[8][16], scales[16];
} WeightBlock;

typedef struct {
  float *c;
  const float *start;
  const InputBlock *a;
  const WeightBlock *b;
  Index cStride, startStride, aStride, bStride, blocks;
} ByteProduct;

// `addQuad` adds to each lane of `sum` the four products of its weights and the inputs.
// The sums of four are written in assembly, so that one compilation serves processors with and without them.
#if defined(AVX512) || defined(AVX2)
enum { UNSIGNED_WEIGHTS = 1 };
#define WITH_DOT_PRODUCT
INLINE Mask addQuad(Mask sum, Mask weights, Mask inputs, int hasDot) {
#if defined(AVX512)
  if (!hasDot)
    return sum + (Mask)_mm512_madd_epi16(_mm512_maddubs_epi16((__m512i)weights, (__m512i)inputs), _mm512_set1_epi16(1));
  __asm__("vpdpbusd %2, %1, %0" : "+v"(sum) : "v"(weights), "v"(inputs));
#else
  if (!hasDot) {
    sum += (Mask)_mm256_madd_epi16(_mm256_maddubs_epi16((__m256i)weights, (__m256i)inputs), _mm256_set1_epi16(1));
    // Or the compiler would add a block's products last, and keep them on the stack until then.
    __asm__("" : "+x"(sum));
  }
#if KNOWS_AVX_VNNI
  else __asm__("%{vex%} vpdpbusd %2, %1, %0" : "+x"(sum) : "x"(weights), "x"(inputs));
#endif
#endif
  return sum;
}
#elif defined(NEON)
enum { UNSIGNED_WEIGHTS = 0 };
#if defined(__clang__)
#define WITH_DOT_PRODUCT __attribute__((target("dotprod")))
#else
#define WITH_DOT_PRODUCT __attribute__((target("arch=armv8.2-a+dotprod")))
#endif
// Without the instruction, the kernels keep to their tile in WebAssembly.
INLINE Mask addQuad(Mask sum, Mask weights, Mask inputs, int hasDot) {
  (void)hasDot;
  __asm__("sdot %0.4s, %1.16b, %2.16b" : "+w"(sum) : "w"(weights), "w"(inputs));
  return sum;
}
#else
enum { UNSIGNED_WEIGHTS = 1 };
#define WITH_DOT_PRODUCT
INLINE Mask addQuad(Mask sum, Mask weights, Mask inputs, int hasDot) {
  (void)hasDot;
  for (int shift = 0; shift < 32; shift += 8)
    sum += (weights >> shift & 255) * ((Mask)((Bits)inputs << (24 - shift)) >> 24);
  return sum;
}
#endif

/** `height` rows by `vectors` vectors, both constant, of which the last has `lanes` columns. */
INLINE void byteTile(const ByteProduct *p, Index row, Index column, int height, int vectors, Index lanes, int hasDot) {
  Vector sums[6][2];
  const WeightBlock *b[2];
  UNROLLED for (int j = 0; j < vectors; j++) {
    const Index first = column + j * LANES;
    b[j] = (const WeightBlock *)((const float *)(p->b + first / 16 * p->bStride) + first % 16);
    UNROLLED for (int i = 0; i < height; i++) {
      sums[i][j] = load(p->start + (row + i) * p->startStride + first);
      __builtin_prefetch(p->c + (row + height + i) * p->cStride + first, 1);
    }
  }
  const Index aStride = p->aStride;
  const InputBlock *a = p->a + row * aStride;
  for (Index left = p->blocks; left; left--, a++) {
    Mask whole[6][2];
    UNROLLED for (int i = 0; i < height; i++) {
      UNROLLED for (int j = 0; j < vectors; j++) whole[i][j] = (Mask){0} + (UNSIGNED_WEIGHTS ? a[i * aStride].offset : 0);
    }
    UNROLLED for (int quad = 0; quad < 8; quad++) {
      Mask weights[2];
      UNROLLED for (int j = 0; j < vectors; j++) weights[j] = (Mask)load(b[j]->quads[quad]);
      UNROLLED for (int i = 0; i < height; i++) {
        const Mask inputs = (Mask){0} + a[i * aStride].quads[quad];
        UNROLLED for (int j = 0; j < vectors; j++) whole[i][j] = addQuad(whole[i][j], weights[j], inputs, hasDot);
      }
    }
    UNROLLED for (int j = 0; j < vectors; j++) {
      const Vector scales = load(b[j]++->scales);
      UNROLLED for (int i = 0; i < height; i++)
        sums[i][j] = mulAdd(__builtin_convertvector(whole[i][j], Vector) * scales, splat(a[i * aStride].scale), sums[i][j]);
    }
  }
  UNROLLED for (int i = 0; i < height; i++) {
    float *c = p->c + (row + i) * p->cStride + column;
    if (vectors == 2) store(c, sums[i][0]);
    storeFirst(c + (vectors - 1) * LANES, sums[i][vectors - 1], lanes);
  }
}

INLINE void byteColumns(const ByteProduct *p, Index rows, Index columns, int hasDot) {
  // Sums of pairs need registers for what lies between their steps.
  const int tallest = LANES == 8 && !hasDot ? 4 : 6;
  Index column = 0;
  for (; columns - column > LANES; column += 2 * LANES) {
    const Index lanes = columns - column - LANES;
    Index row = 0;
    for (; rows - row >= tallest; row += tallest) byteTile(p, row, column, tallest, 2, lanes, hasDot);
    for (; rows - row >= 2; row += 2) byteTile(p, row, column, 2, 2, lanes, hasDot);
    if (row < rows) byteTile(p, row, column, 1, 2, lanes, hasDot);
  }
  for (Index row = 0; column < columns && row < rows; row++) byteTile(p, row, column, 1, 1, columns - column, hasDot);
}

WITH_DOT_PRODUCT static __attribute__((noinline)) void byteProduct(const ByteProduct *p, Index rows, Index columns, int hasDot) {
  if (hasDot || !UNSIGNED_WEIGHTS) byteColumns(p, rows, columns, 1);
  else byteColumns(p, rows, columns, 0);
}

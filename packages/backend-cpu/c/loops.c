// Runs the loops that a WebAssembly kernel has queued. It is compiled once for each instruction set.
#include "loops.h"

#include "byte-product.h"
#include "group-norm.h"
#include "product.h"
#include "rows.h"
#include "softmax.h"
#include "winograd.h"

// In step with assembly/native.ts.
enum { CALL_WORDS = 16 };
enum {
  END,
  GEMM,
  PACK_ROWS,
  TRANSPOSE,
  TRANSFORM_INPUT,
  TRANSFORM_UPSTREAM,
  TRANSFORM_WEIGHT_ROW,
  FINISH_TILE,
  REDUCE_TO_TAPS,
  ACTIVATE,
  ACTIVATE_GRADIENT,
  SUM_MOMENTS,
  NORMALIZE,
  SUM_SLOPES,
  GROUP_NORM_INPUT_GRADIENT,
  SOFTMAX_STEP,
  SOFTMAX_GRADIENT,
  SCALE_COLUMNS,
  BYTE_PRODUCT,
  BYTE_DOT_PRODUCT,
  WIDEN_RUN,
  ADD_ROWS,
  LAYER_NORM,
  LAYER_NORM_GRADIENT,
};

// Argument i of the call, as an address, a whole number or a float.
#define P(i) ((void *)(memory + (uint32_t)call[1 + (i)].number))
#define N(i) ((Index)call[1 + (i)].number)
#define F(i) (call[1 + (i)].real)

void RUN_LOOPS(char *memory, const Word *call) {
  for (; call->number != END; call += CALL_WORDS) {
    switch (call->number) {
      case GEMM:
        gemm(&(Product){P(0), P(2), P(4), P(7), N(1), N(3), N(5), N(6), N(8), N(11), P(12), 0}, N(9), N(10), N(13));
        break;
      case PACK_ROWS: packRows(P(0), N(1), P(2), N(3), N(4), N(5)); break;
      case TRANSPOSE: transpose(P(0), N(1), P(2), N(3), N(4), N(5)); break;
      case TRANSFORM_INPUT: transformInput(P(0), &(Window){P(1), N(2), N(3), N(4), N(5), N(6)}, N(7)); break;
      case TRANSFORM_UPSTREAM: transformUpstream(P(0), &(Window){P(1), N(2), N(3), N(4), N(5), N(6)}, N(7)); break;
      case TRANSFORM_WEIGHT_ROW: transformWeightRow(P(0), N(1), N(2), P(3), N(4), N(5), N(6), N(7)); break;
      case FINISH_TILE:
        // A missing residual is at address 0, where there is one pixel of zeros.
        finishTile(&(OutputTile){P(0), P(1), P(2), P(3), P(4), N(7), N(8), N(4) ? N(7) : 0, N(4) ? N(8) : 0}, N(5), N(6), N(9));
        break;
      case REDUCE_TO_TAPS: reduceToTaps(P(0), N(1), P(2), N(3)); break;
      case ACTIVATE: activate(P(0), P(1), N(2), N(3)); break;
      case ACTIVATE_GRADIENT: activateGradient(P(0), P(1), P(2), N(3), N(4)); break;
      case SUM_MOMENTS: sumMoments(P(0), P(1), P(2), (Rows){N(3), N(4), N(5)}); break;
      case NORMALIZE: normalize(P(0), P(1), (Affine){P(2), P(3), P(4)}, (Rows){N(5), N(6), N(7)}, N(8)); break;
      case SUM_SLOPES:
        sumSlopes(P(0), P(1), P(2), P(3), P(4), (Affine){P(5), P(6), P(7)}, (Rows){N(8), N(9), N(10)}, N(11));
        break;
      case GROUP_NORM_INPUT_GRADIENT:
        groupNormInputGradient(P(0), P(1), P(2), (Affine){P(3), P(4), P(5)}, P(6), (Rows){N(7), N(8), N(9)});
        break;
      case SOFTMAX_STEP: softmaxStep(P(0), P(1), N(2), N(3), F(4), N(5)); break;
      case SCALE_COLUMNS: scaleColumns(P(0), P(1), N(2), N(3)); break;
      case SOFTMAX_GRADIENT: softmaxGradient(P(0), P(1), N(2), N(3), F(4)); break;
      case BYTE_PRODUCT:
      case BYTE_DOT_PRODUCT:
        byteProduct(&(ByteProduct){P(0), P(2), P(4), P(6), N(1), N(3), N(5), N(7), N(10)}, N(8), N(9), call->number == BYTE_DOT_PRODUCT);
        break;
      case WIDEN_RUN: widenRun(P(0), P(1), N(2), N(3)); break;
      case ADD_ROWS: addRows(P(0), P(1), N(2), N(3), N(4)); break;
      case LAYER_NORM: layerNorm(P(0), P(1), P(2), P(3), N(4), F(5)); break;
      case LAYER_NORM_GRADIENT: layerNormGradient(P(0), P(1), P(2), P(3), P(4), P(5), N(6), F(7)); break;
      default: __builtin_trap();
    }
  }
}

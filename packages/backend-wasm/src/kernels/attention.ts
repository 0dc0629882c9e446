import { attentionGradientKernel, attentionKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { lastAxis, rowsPerSample } from './axes.js';
import { blocksOf, overProducts } from './work.js';

/** Queries in a block, as in assembly/scores.ts. */
const QUERIES = 32;
/** Covers what assembly/multiply.ts keeps for packing. */
const PACKING_BYTES = 2 ** 18;

/** Room for a transposed block of queries and two tables of scores. */
const scratchBytes = (tokens: number, headWidth: number): number =>
  PACKING_BYTES + 4 * QUERIES * (headWidth + 2 * tokens);

export const attentionKernels: tf.KernelConfig[] = [
  implement(attentionKernel, (call, { query, key, value }, { heads }) => {
    const [tokens, width] = [rowsPerSample(query), lastAxis(query)];
    const y = call.output(query.shape);
    const work = overProducts(
      query.shape[0] * heads * blocksOf(tokens, QUERIES),
      (2 * QUERIES * tokens * width) / heads,
    );
    work.scratchBytes = scratchBytes(tokens, width / heads);
    call.run(
      'attention',
      work,
      call.address(y),
      call.address(query),
      call.address(key),
      call.address(value),
      tokens,
      width,
      heads,
    );
    return y;
  }),
  implement(attentionGradientKernel, (call, { query, key, value, dy }, { heads }) => {
    const [tokens, width] = [rowsPerSample(query), lastAxis(query)];
    const [dQuery, dKey, dValue] = [query, key, value].map(({ shape }) => call.output(shape));
    const work = overProducts(query.shape[0] * heads, (5 * tokens * tokens * width) / heads);
    work.scratchBytes = scratchBytes(tokens, width / heads);
    call.run(
      'attentionGradient',
      work,
      call.address(dQuery),
      call.address(dKey),
      call.address(dValue),
      call.address(query),
      call.address(key),
      call.address(value),
      call.address(dy),
      tokens,
      width,
      heads,
    );
    return [dQuery, dKey, dValue];
  }),
];

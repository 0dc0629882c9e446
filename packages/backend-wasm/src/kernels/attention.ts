import { attentionGradientKernel, attentionKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { lastAxis, rowsPerSample } from './axes.js';
import { blocksOf, overProducts, PACKING_BYTES } from './tasks.js';

/** Queries in a block, as in assembly/scores.ts. */
const QUERIES = 32;

/** Room for a transposed block of queries and two tables of scores. */
const scratchBytes = (tokens: number, headWidth: number): number =>
  PACKING_BYTES + 4 * QUERIES * (headWidth + 2 * tokens);

type Inputs = { query: tf.Tensor; key: tf.Tensor; value: tf.Tensor; mask?: tf.Tensor };

function attend(
  call: OpCall,
  { query, key, value, mask }: Inputs,
  { heads }: { heads: number },
): tf.TensorInfo {
  const [queries, tokens, width] = [rowsPerSample(query), rowsPerSample(key), lastAxis(query)];
  const y = call.output(query.shape);
  const tasks = overProducts(
    query.shape[0] * heads * blocksOf(queries, QUERIES),
    (2 * QUERIES * tokens * width) / heads,
  );
  tasks.scratchBytes = scratchBytes(tokens, width / heads);
  call.run(
    'attention',
    tasks,
    call.address(y),
    call.address(query),
    call.address(key),
    call.address(value),
    call.address(mask),
    queries,
    tokens,
    width,
    heads,
  );
  return y;
}

function attendGradient(
  call: OpCall,
  { query, key, value, mask, dy }: Inputs & { dy: tf.Tensor },
  { heads }: { heads: number },
): tf.TensorInfo[] {
  const [queries, tokens, width] = [rowsPerSample(query), rowsPerSample(key), lastAxis(query)];
  const [dQuery, dKey, dValue] = [query, key, value].map(({ shape }) => call.output(shape));
  const tasks = overProducts(query.shape[0] * heads, (5 * queries * tokens * width) / heads);
  tasks.scratchBytes = scratchBytes(tokens, width / heads);
  call.run(
    'attentionGradient',
    tasks,
    call.address(dQuery),
    call.address(dKey),
    call.address(dValue),
    call.address(query),
    call.address(key),
    call.address(value),
    call.address(dy),
    call.address(mask),
    queries,
    tokens,
    width,
    heads,
  );
  return [dQuery, dKey, dValue];
}

export const attentionKernels: tf.KernelConfig[] = [
  implement(attentionKernel, attend),
  implement(attentionGradientKernel, attendGradient),
];

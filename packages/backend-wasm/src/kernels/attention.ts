import { attentionGradientKernel, attentionKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import type { KernelArguments } from '../generated/signatures.js';
import { implement } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { lastAxis, rowsPerSample } from './axes.js';
import { blocksOf, overProducts, PACKING_BYTES } from './tasks.js';
import { broadcastStrides, viewOf } from './view.js';

/** Queries in a block, as in assembly/scores.ts. */
const QUERIES = 32;

/** Room for a transposed block of queries and two tables of scores. */
const scratchBytes = (tokens: number, headWidth: number): number =>
  PACKING_BYTES + 4 * QUERIES * (headWidth + 2 * tokens);

type SharedArguments = KernelArguments['attention'] extends [y: number, ...infer Rest] ? Rest : never;

/** The arguments with which both kernels end. */
function sharedArguments(
  call: OpCall,
  ...[{ query, key, value, mask, bias }, { heads, keyHeads, causal, scale }]: Parameters<
    typeof attentionKernel
  >
): SharedArguments {
  return [
    call.address(query),
    call.address(key),
    call.address(value),
    call.address(mask),
    call.address(bias),
    bias ? viewOf(call, [query.shape[0], heads], broadcastStrides(bias.shape, 4)) : 0,
    rowsPerSample(query),
    rowsPerSample(key),
    heads,
    keyHeads,
    lastAxis(query) / heads,
    Number(causal),
    scale,
  ];
}

export const attentionKernels: tf.KernelConfig[] = [
  implement(attentionKernel, (call, inputs, attributes) => {
    const [{ query, key }, { heads }] = [inputs, attributes];
    const [queries, tokens, headWidth] = [rowsPerSample(query), rowsPerSample(key), lastAxis(query) / heads];
    const y = call.output(query.shape);
    const tasks = overProducts(
      query.shape[0] * heads * blocksOf(queries, QUERIES),
      2 * QUERIES * tokens * headWidth,
    );
    tasks.scratchBytes = scratchBytes(tokens, headWidth);
    call.run('attention', tasks, call.address(y), ...sharedArguments(call, inputs, attributes));
    return y;
  }),
  implement(attentionGradientKernel, (call, inputs, attributes) => {
    const [{ query, key, value, dy }, { heads, keyHeads, withScores }] = [inputs, attributes];
    const [batch, queries, tokens] = [query.shape[0], rowsPerSample(query), rowsPerSample(key)];
    const gradients = [query, key, value].map(({ shape }) => call.output(shape));
    if (withScores) gradients.push(call.output([batch, heads, queries, tokens]));
    const [dQuery, dKey, dValue, dScores] = gradients;
    const tasks = overProducts(batch * keyHeads, (5 * queries * tokens * lastAxis(query)) / keyHeads);
    tasks.scratchBytes = scratchBytes(tokens, lastAxis(query) / heads);
    call.run(
      'attentionGradient',
      tasks,
      call.address(dQuery),
      call.address(dKey),
      call.address(dValue),
      call.address(dScores),
      call.address(dy),
      ...sharedArguments(call, inputs, attributes),
    );
    return gradients;
  }),
];

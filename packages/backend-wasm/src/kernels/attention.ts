import { attentionGradientKernel, attentionKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import type { KernelArguments } from '../generated/signatures.js';
import { implement } from '../implement.js';
import type { OpCall } from '../op-call.js';
import { lastAxis, rowsPerSample } from './axes.js';
import { blocksOf, evenBlock, overProducts, PACKING_BYTES } from './tasks.js';
import { broadcastStrides, viewOf } from './view.js';

// In step with assembly/softmax.ts and assembly/kernels/attention.ts.
const QUERIES = 64;
const KEYS = 96;
/** Tables of queries that share the packing of each block of keys, while they fit the second-level cache. */
const groupsFor = (headWidth: number): number => Math.min(16, blocksOf(1024, headWidth));

type SharedArguments = KernelArguments['attention'] extends [y: number, groups: number, ...infer Rest]
  ? Rest
  : never;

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
    const [allHeads, tables] = [query.shape[0] * heads, blocksOf(queries, QUERIES)];
    const affordable = blocksOf(allHeads * tables, 8 * call.threads);
    const groups = evenBlock(tables, Math.min(groupsFor(headWidth), affordable), 1);
    const tasks = overProducts(
      allHeads * blocksOf(tables, groups),
      2 * groups * QUERIES * tokens * headWidth,
    );
    tasks.scratchBytes = 8 * (KEYS * (QUERIES + headWidth + 32) + groups * QUERIES * (headWidth + 2));
    call.run('attention', tasks, call.address(y), groups, ...sharedArguments(call, inputs, attributes));
    return y;
  }),
  implement(attentionGradientKernel, (call, inputs, attributes) => {
    const [{ query, key, value, dy }, { heads, keyHeads, withScores }] = [inputs, attributes];
    const [batch, queries, tokens] = [query.shape[0], rowsPerSample(query), rowsPerSample(key)];
    const gradients = [query, key, value].map(({ shape }) => call.output(shape));
    if (withScores) gradients.push(call.output([batch, heads, queries, tokens]));
    const [dQuery, dKey, dValue, dScores] = gradients;
    const tasks = overProducts(batch * keyHeads, (5 * queries * tokens * lastAxis(query)) / keyHeads);
    tasks.scratchBytes = PACKING_BYTES + 4 * QUERIES * (4 + lastAxis(query) / heads + 2 * tokens);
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

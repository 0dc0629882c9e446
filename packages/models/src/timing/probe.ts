// The time of one kernel call on this device, from a run on some of its rows.
import { activate, attention, conv2d, linear } from '@langevin/backend';
import { roomOnBackend } from '@langevin/backend/internal';
import * as tf from '@tensorflow/tfjs-core';
import { type Call, costOfRow } from './calls.js';

export interface Probe {
  seconds: number;
  /** What the first use of the weight took beyond a later one, as it was checked, quantised or sent to a GPU. */
  firstUse: number;
}

/** The most values in a probe's input. */
const MAX_VALUES = 2 ** 22;
const MAX_SECONDS = 0.1;
/** Multiply-adds that take no device long. */
const QUICK = 2.5e8;

const filled = (...shape: number[]): tf.Tensor => tf.fill(shape, 0.01);

/** Makes the inputs for `rows` of a call, and returns the call. */
function staged(call: Call, rows: number, read?: () => tf.Tensor): () => tf.Tensor {
  if (call.kind === 'elementwise') {
    const x = filled(1, rows);
    return () => activate(x, 'silu');
  }
  if (call.kind === 'attention') {
    const [query, key] = [rows, call.keys].map((tokens) => filled(1, tokens, call.width));
    return () => attention(query, key, key, call.heads);
  }
  const made = read ? undefined : filled(...call.weight);
  const weight = (): tf.Tensor => made ?? tf.reshape(read?.() as tf.Tensor, [...call.weight]);
  if (call.kind === 'linear') {
    const x = filled(rows, call.weight[0]);
    return () => linear(x, weight());
  }
  const x = filled(1, rows * call.stride, call.width, call.weight[2]);
  return () =>
    conv2d(x, weight(), {
      stride: call.stride,
      padding: call.weight[0] === call.weight[1] ? undefined : [call.weight[0], call.weight[1]],
    });
}

/** Reading a value waits for a backend that works in the background. */
async function secondsOf(stage: () => () => tf.Tensor): Promise<number> {
  let start = 0;
  const first = tf.tidy(() => {
    const run = stage();
    start = performance.now();
    return tf.slice(tf.reshape(run(), [-1]), 0, 1);
  });
  await first.data().finally(() => first.dispose());
  return (performance.now() - start) / 1000;
}

/** It runs rows of at most `cost` multiply-adds. `read` gives one of the model's weights, of the call's size. */
export async function probe(call: Call, cost: number, read?: () => tf.Tensor): Promise<Probe> {
  const perRow =
    'weight' in call ? (call.weight.at(-2) as number) * (call.kind === 'conv' ? call.width : 1) : 1;
  const rowsFor = (wanted: number): number =>
    Math.min(
      call.rows,
      Math.max(8, 4 * Math.round(Math.min(wanted, cost / costOfRow(call), MAX_VALUES / perRow) / 4)),
    );
  const isOnCpu = roomOnBackend().weights === 'in files';
  const time = (count: number): Promise<number> => secondsOf(() => staged(call, count, read));
  const least = Math.min(call.rows, 2);
  const cold = await time(least);
  const fixed = await time(least);
  let rows = rowsFor(call.rows);
  const few = rowsFor(QUICK / costOfRow(call));
  // A slow device gets no more rows than it finishes soon.
  if (4 * few < rows) rows = rowsFor((few * MAX_SECONDS) / Math.max(1e-4, (await time(few)) - fixed));
  // The first run of a shape grows the heap or compiles a kernel, and any run may be interrupted, so the quicker counts.
  const first = await time(rows);
  // A GPU takes a while to answer any read.
  const latency = isOnCpu ? 0 : await secondsOf(() => () => filled(1));
  const part = Math.min(first, await time(rows));
  // On few rows a kernel may run another way, and more slowly for each row.
  const ofRows = Math.max(part - fixed, part / 4) / Math.max(1, rows - least);
  return {
    seconds: Math.max(part - latency, part / 10) + (call.rows - rows) * ofRows,
    firstUse: Math.max(0, cold - fixed),
  };
}

// The kernel calls that a job will make, as dry runs find them.
import { randomKey } from '@langevin/backend';
import { dryRun, type KernelWatcher } from '@langevin/backend/internal';
import { lastFrame, solve } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import { listOf } from '../conditioners/prompts.js';
import { type Job, rehearseDecoding, rehearseEncoding, rehearsePass } from '../sampling/job.js';
import { sizeOf } from '../sampling/memory.js';

/** A kernel's work, as `rows` of which each costs the same. */
export type Call = { rows: number } & (
  | { kind: 'linear'; weight: readonly number[] }
  /** A row is one line of the output, from an input that is `width` wide. */
  | { kind: 'conv'; weight: readonly number[]; width: number; stride: number }
  | { kind: 'attention'; keys: number; width: number; heads: number }
  /** A row is one value that is written. */
  | { kind: 'elementwise' }
);

/** How often each call is made. */
export type Tally = [call: Call, times: number][];

/** In multiply-adds: reading a stored weight, writing a value, a score's softmax, and starting a kernel. Measuring corrects these. */
const COSTS = { weight: 90, value: 60, score: 20, call: 2e6 };
/** Of the multiply-adds of a 3×3 convolution, about this many are really made. */
const WINOGRAD_SHARE = 0.4;
/** The steps over which a sampler's calls of the network are counted. */
const COUNTED_STEPS = 50;
/** `invert` solves each step by iteration. */
const CALLS_IN_INVERSION = 2.5;

export const weightsIn = (call: Call): number => ('weight' in call ? sizeOf(call.weight) : 0);

export function costOfRow(call: Call): number {
  if (call.kind === 'linear') return sizeOf(call.weight);
  if (call.kind === 'conv') {
    const share = call.weight[0] === 3 && call.stride === 1 ? WINOGRAD_SHARE : 1;
    return (share * sizeOf(call.weight) * call.width) / call.stride;
  }
  return call.kind === 'attention' ? call.keys * (2 * call.width + COSTS.score * call.heads) : COSTS.value;
}

export const costOf = (call: Call): number =>
  call.rows * costOfRow(call) + COSTS.call + COSTS.weight * weightsIn(call);

export const costOfAll = (tally: Tally): number =>
  tally.reduce((total, [call, times]) => total + times * costOf(call), 0);

function callOf(...[name, inputs, attributes, [result]]: Parameters<KernelWatcher>): Call {
  const { x, weight, query, key, a } = inputs;
  const {
    stride = 1,
    heads = 1,
    transposeA,
  } = (attributes ?? {}) as { stride?: number; heads?: number; transposeA?: boolean };
  const width = result.at(-1) ?? 1;
  const rows = sizeOf(result) / width;
  if (name === 'Linear') return { kind: 'linear', rows, weight: weight.shape };
  if (name === 'BatchMatMul')
    return { kind: 'linear', rows, weight: [a.shape.at(transposeA ? -2 : -1) as number, width] };
  if (name === 'Conv2d' || name === 'GeneralConv')
    return {
      kind: 'conv',
      rows: result[0] * result[1],
      weight: weight.shape,
      width: x.shape[2] as number,
      stride,
    };
  if (name === 'Attention')
    return {
      kind: 'attention',
      rows,
      keys: sizeOf(key.shape.slice(1, -1)),
      width: query.shape.at(-1) as number,
      heads,
    };
  return { kind: 'elementwise', rows: sizeOf(result) };
}

function tallyOf(compute: () => unknown, times: number): Tally {
  const tally: Tally = [];
  dryRun(compute, (...kernel) => tally.push([callOf(...kernel), times]));
  return tally;
}

/** A text encoder waits between its layers, so no dry run can follow it. Its linear layers are most of its work. */
function textTally({ model: { conditions }, options, isGuided }: Job): Tally {
  const texts = new Set([
    ...listOf(options.prompts),
    ...(isGuided ? listOf(options.negativePrompts ?? '') : []),
  ]);
  return conditions.texts.flatMap((text) => {
    const rows = texts.size * text.rowsFor(options)[text.name][0];
    return (text.encoder?.module.parameters ?? [])
      .filter(({ isAdaptable }) => isAdaptable)
      .map(({ shape: weight }): Tally[number] => [{ kind: 'linear', rows, weight }, 1]);
  });
}

/** Found by running the sampler on one number. */
async function networkCallsAStep({ plan, model, options }: Job): Promise<number> {
  if (options.endsInNoise) return CALLS_IN_INVERSION;
  const levels = plan.levels.slice(0, COUNTED_STEPS + 1);
  const start = tf.zeros([1, ...model.latentShape.map(() => 1)]);
  let calls = 0;
  const count = (x: tf.Tensor): { x0: tf.Tensor } => {
    calls++;
    return { x0: x };
  };
  try {
    tf.dispose(await lastFrame(solve(count, start, { ...plan, levels }, { keys: [randomKey(0)] })));
    return calls / (levels.length - 1);
  } catch {
    // A plugin's sampler may need more than one number.
    return 1;
  } finally {
    start.dispose();
  }
}

/** The calls before the first step, in all steps, and after those of each batch. */
export async function callsOf(job: Job): Promise<Record<'before' | 'steps' | 'after', Tally>> {
  const { count, batchSize, steps, isGuided } = job;
  const passes = (count / batchSize) * steps * (await networkCallsAStep(job));
  return {
    before: [...textTally(job), ...tallyOf(() => rehearseEncoding(job), count)],
    steps: tallyOf(() => rehearsePass(job, batchSize * (isGuided ? 2 : 1)), passes),
    after: tallyOf(() => rehearseDecoding(job), count),
  };
}

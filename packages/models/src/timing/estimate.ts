// How long a job will take. Dry runs list its kernel calls, and a few of those are timed on the device.
import { yieldToEventLoop } from '@langevin/backend';
import { decodeKernel, type FrozenTensor, roomOnBackend } from '@langevin/backend/internal';
import * as tf from '@tensorflow/tfjs-core';
import type { Job } from '../sampling/job.js';
import { pixelsRead, sizeOf, weightsOf } from '../sampling/memory.js';
import { type Call, callsOf, costOf, costOfAll, type Tally, weightsIn } from './calls.js';
import { probe } from './probe.js';

/** In seconds. */
export interface Estimate {
  total: number;
  /** Up to the first step. */
  before: number;
  /** From the last step on. */
  after: number;
}

/** In multiply-adds. Less than this is a short job on any backend. */
const LONG_JOB = 5e10;
const LONG_SECONDS = 10;
const MOSTLY_STREAMED = 8e7;
const PROBES = 12;
/** Of one probe: its share of the job, and the most multiply-adds. */
const PROBE = { share: 1 / 600, most: 2e10 };

/** Calls at even strides through the job's cost, so that each stands for the same share of it. */
function representatives(tally: Tally): Call[] {
  // Like calls lie together, so that each kind gets its share of the strides.
  const sorted = tally.toSorted(([a], [b]) => a.kind.localeCompare(b.kind) || a.rows - b.rows);
  const stride = costOfAll(tally) / PROBES;
  const chosen: Call[] = [];
  let passed = 0;
  for (const [call, times] of sorted) {
    passed += times * costOf(call);
    while ((chosen.length + 0.5) * stride < passed) chosen.push(call);
  }
  return chosen;
}

function frozenWeightsOf(job: Job): FrozenTensor[] {
  const { codec, conditions } = job.model;
  const others = [
    job.options.decoder?.module,
    ...(codec.modules ?? []),
    ...conditions.texts.map(({ encoder }) => encoder?.module),
  ].flatMap((module) => module?.weights ?? []);
  return [...weightsOf(job), ...others].flatMap(({ frozenTensors }) => frozenTensors);
}

/** Reads a weight as a step will, in a model of `weights` values. A CPU keeps only a small model's decoded. */
function readerOf(tensor: FrozenTensor, weights: number): () => tf.Tensor {
  const isStreamed = roomOnBackend().weights === 'in files' && weights > MOSTLY_STREAMED;
  return () => {
    const weight = isStreamed && tensor.stored;
    return weight ? decodeKernel({}, { weight, resident: () => [] }) : tensor.read();
  };
}

/** The time of `repeats` such jobs, or nothing if that is short. Measuring takes a few hundredths of it. */
export async function estimateTime(job: Job, repeats = 1): Promise<Estimate | undefined> {
  const { model, count, batchSize, steps, options } = job;
  const frozen = frozenWeightsOf(job);
  const weights = tf.util.sum(frozen.map((tensor) => sizeOf(tensor.shape)));
  const parameters = weights + tf.util.sum(model.modules.map((module) => module.weights.flat.size));
  // Even the dry runs are spared where every weight at every pixel would not make a long job.
  if (steps === 0 || repeats * count * steps * pixelsRead(job) * parameters < LONG_JOB) return undefined;
  const calls = await callsOf(job);
  const tally = Object.values(calls).flat();
  const cost = costOfAll(tally);
  if (repeats * cost < LONG_JOB) return undefined;

  // The cheap ones come first, since they may show that the job is short.
  const chosen = representatives(tally).sort((a, b) => weightsIn(a) - weightsIn(b));
  const unprobed = new Set(frozen);
  const rates: [Call, secondsPerCost: number][] = [];
  const meanRate = (some = rates): number => tf.util.sum(some.map(([, rate]) => rate)) / some.length;
  let [firstUse, probed] = [0, 0];
  for (const call of chosen) {
    await yieldToEventLoop(options.signal);
    const fits = ({ shape: own }: FrozenTensor): boolean =>
      'weight' in call && sizeOf(own) === sizeOf(call.weight) && own.at(-1) === call.weight.at(-1);
    const weight = [...unprobed].find(fits) ?? frozen.find(fits);
    const measured = await probe(
      call,
      Math.min(PROBE.most, repeats * cost * PROBE.share),
      weight && readerOf(weight, weights),
    );
    rates.push([call, measured.seconds / costOf(call)]);
    // The margin narrows as the rate gets surer.
    if (repeats * cost * meanRate() < (LONG_SECONDS * rates.length) / (rates.length + 5)) return undefined;
    if (!weight || !unprobed.delete(weight)) continue;
    firstUse += measured.firstUse;
    probed += sizeOf(weight.shape);
  }
  // A few small weights say nothing of the first use of all.
  const loading = probed > weights / 200 ? (firstUse * weights) / probed : 0;
  const [before, during, after] = [calls.before, calls.steps, calls.after].map((part) => {
    const own = rates.filter(([call]) => part.some(([each]) => each === call));
    return costOfAll(part) * meanRate(own.length > 0 ? own : rates);
  });
  const total = loading + repeats * (before + during + after);
  return total < LONG_SECONDS
    ? undefined
    : { total, before: loading + before, after: (after * batchSize) / count };
}

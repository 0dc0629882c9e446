// Runs a job that draws images batch by batch, and keeps those that it has finished if it is stopped.
import { existsSync, rmSync } from 'node:fs';
import { consuming } from '@langevin/backend';
import { InputError } from '@langevin/config';
import type { GenerateOptions } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { interruptible } from './interruption.js';
import { expectFinite, expectRoom, FolderWriter, type Layout, reportFile, writeFile } from './output.js';
import { type Output, prepareOutput, type Reads } from './output-guard.js';
import { withProgress } from './progress.js';
import type { SamplingFlags } from './sampling-flags.js';
import { dataOfRun } from './train/run-folder.js';

export type Hooks = Required<Pick<GenerateOptions, 'signal' | 'onProgress' | 'onBatch'>>;

interface Job extends Layout {
  title: string;
  count: number;
  /** Of one result. In a grid, a smaller picture lies in the corner of a cell of this shape. */
  shape: readonly number[];
  /** Whether the pictures differ in size. */
  isUneven?: boolean;
}

/** The output of a command that reads a model. It protects the model and its training data too. */
export function prepareModelOutput(
  modelPath: string,
  flags: SamplingFlags,
  { data = [], inputs = [], models = [] }: Reads,
  tensorName?: string,
): Promise<Output> {
  const trainedOn = [modelPath, ...models].map((path) => (path === undefined ? undefined : dataOfRun(path)));
  const reads = {
    data: [...trainedOn.flatMap((source) => [source?.path, source?.condition]), ...data],
    inputs: [flags.condition, ...inputs],
    models: [modelPath, flags.lora, flags.decoder, flags.textEncoder, ...models],
  };
  return prepareOutput(flags, reads, tensorName);
}

/** A whole result is never replaced by part of one, nor one part by another. */
function unusedPartialPath(path: string): string {
  for (let number = 1; ; number++) {
    const partial = path.replace(/\.\w+$/, `.partial${number > 1 ? `-${number}` : ''}$&`);
    if (!existsSync(partial)) return partial;
  }
}

/** The values of a batch, with each picture in the corner of a black cell of `shape`. */
async function inCells(batch: tf.Tensor, shape: readonly number[]): Promise<Float32Array> {
  const values = await batch.data<'float32'>();
  const [count, height, ...row] = batch.shape;
  if (tf.util.arraysEqual([height, ...row], [...shape])) return values;
  const [length, stride] = [row, shape.slice(1)].map((sides) => tf.util.sizeFromShape(sides));
  const cells = new Float32Array(count * shape[0] * stride).fill(-1);
  for (let line = 0; line < count * height; line++) {
    const at = (Math.floor(line / height) * shape[0] + (line % height)) * stride;
    cells.set(values.subarray(line * length, (line + 1) * length), at);
  }
  return cells;
}

/** Work of this long is worth a write, since a second Ctrl-C or a crash leaves no time for one. */
const SAVE_EVERY_MS = 1000;
/** The work between two such writes takes at least this many times as long as one of them. */
const WORK_PER_SAVE = 20;

type Run = (onBatch: Hooks['onBatch']) => Promise<unknown>;

async function drawToFile(output: Output, job: Job, run: Run): Promise<void> {
  const { count, shape } = job;
  const length = tf.util.sizeFromShape([...shape]);
  // Made at the first batch, after the model has refused any size that it cannot draw.
  let values = new Float32Array();
  let finished = 0;
  let partial: Output | undefined;
  const write = (to: Output): Promise<void> =>
    consuming(tf.tensor(values.subarray(0, finished * length), [finished, ...shape]), (images) =>
      writeFile(to, images, job),
    );
  const writePartial = (): Promise<boolean> => {
    partial ??= { ...output, path: unusedPartialPath(output.path) };
    // Its failure must not end the work, nor hide the fault that did.
    return write(partial).then(
      () => true,
      () => false,
    );
  };
  let due = performance.now() + SAVE_EVERY_MS;
  try {
    await run(async (batch) => {
      await expectFinite(batch);
      if (finished === 0) values = new Float32Array(count * length);
      values.set(await inCells(batch, shape), finished * length);
      finished += batch.shape[0];
      const start = performance.now();
      if (finished === count || start < due) return;
      await writePartial();
      due = performance.now() + Math.max(SAVE_EVERY_MS, WORK_PER_SAVE * (performance.now() - start));
    });
    await write(output);
  } catch (error) {
    if (finished > 0 && (await writePartial())) reportFile(partial as Output, finished, shape);
    throw error;
  }
  if (partial) rmSync(partial.path, { force: true });
  reportFile(output, finished, shape);
}

/** Writes the batches that `draw` hands to `onBatch`. */
export async function drawImages(
  output: Output,
  job: Job,
  draw: (hooks: Hooks) => Promise<unknown>,
): Promise<void> {
  if (job.isUneven && output.kind === 'tensor')
    throw new InputError(
      'The images differ in size, so they make no one tensor. Give --size, or a folder as --out.',
    );
  expectRoom(output, job.count, job.shape);
  await interruptible(async (signal) => {
    const run: Run = (onBatch) =>
      withProgress(job.title, (onProgress) => draw({ signal, onProgress, onBatch }));
    if (output.kind !== 'folder') return drawToFile(output, job, run);
    const writer = new FolderWriter(output, job.count);
    await run((batch) => writer.add(batch)).finally(() => writer.report());
  });
}

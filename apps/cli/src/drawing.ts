// Runs a job that draws images batch by batch, and keeps those that it has finished if it is stopped.
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { GenerateOptions } from '@langevin/models';
import { CHECKPOINT_FILE } from '@langevin/models/node';
import * as tf from '@tensorflow/tfjs-core';
import { interruptible } from './interruption.js';
import { expectRoom, type Output, prepareOutput, reportWritten, writeEach, writeImages } from './output.js';
import { withProgress } from './progress.js';
import { dataOfRun } from './train/run-folder.js';

type Hooks = Pick<GenerateOptions, 'signal' | 'onProgress' | 'onBatch'>;

/** Whether the first picture of `out` was written after the checkpoint, and so is an earlier output and not its data. */
function isLaterThan(out: string, modelPath: string): boolean {
  const [picture, checkpoint] = [
    [join(out, '00000.png'), out],
    [join(modelPath, CHECKPOINT_FILE), modelPath],
  ].map((paths) => paths.find((path) => existsSync(path) && statSync(path).isFile()));
  return Boolean(picture && checkpoint && statSync(picture).mtimeMs > statSync(checkpoint).mtimeMs);
}

/** The output of a command that reads a model. It protects the model's training data too. */
export function prepareModelOutput(
  out: string,
  modelPath: string,
  ...inputs: (string | undefined)[]
): Promise<Output> {
  const data = isLaterThan(out, modelPath) ? undefined : dataOfRun(modelPath);
  return prepareOutput(out, [data?.path, data?.condition, ...inputs]);
}

/** A whole grid or tensor is never replaced by part of one. */
export const partialPath = (path: string): string => path.replace(/\.\w+$/, '.partial$&');

/** Runs `work`. If it is stopped or fails, `keep` gets the batches that it had finished. */
export function keepingBatches(
  title: string,
  work: (hooks: Hooks) => Promise<void>,
  keep: (finished: tf.Tensor) => Promise<void>,
): Promise<void> {
  const batches: tf.Tensor[] = [];
  const onBatch = (batch: tf.Tensor): number => batches.push(tf.clone(batch));
  return interruptible((signal) =>
    withProgress(title, (onProgress) => work({ signal, onProgress, onBatch })).catch(async (error) => {
      if (batches.length > 0) await keep(tf.concat(batches)).catch(() => {});
      throw error;
    }),
  );
}

export async function drawImages(
  output: Output,
  { title, count, columns }: { title: string; count: number; columns?: number },
  draw: (hooks: Hooks) => Promise<tf.Tensor>,
): Promise<void> {
  if (output.kind !== 'folder') {
    const write = (path: string, images: tf.Tensor): Promise<void> =>
      writeImages({ ...output, path }, images, { columns });
    return keepingBatches(
      title,
      async (hooks) => write(output.path, await draw(hooks)),
      (finished) => write(partialPath(output.path), finished),
    );
  }
  expectRoom(output, count);
  let written = 0;
  const onBatch = async (images: tf.Tensor): Promise<void> => {
    await writeEach(output.path, images, written, count);
    written += images.shape[0];
  };
  try {
    await interruptible((signal) =>
      withProgress(title, (onProgress) => draw({ signal, onProgress, onBatch })),
    );
  } finally {
    if (written > 0) reportWritten(output, written, count);
  }
}

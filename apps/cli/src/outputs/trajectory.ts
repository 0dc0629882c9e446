import { resolve } from 'node:path';
import { InputError } from '@langevin/config';
import type { DiffusionModel, GenerateOptions } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { isPoint } from '../scatter-plot.js';
import type { Output } from './guard.js';
import { watched } from './hooks.js';
import { isSameFile } from './paths.js';
import { expectRoom, writeImages } from './write.js';

const STRIP_FRAMES = 20;

/** The strip has for each sample a row of its noisy images over a row of its predicted clean ones, at up to 20 of the steps. */
export async function drawTrajectory(
  model: DiffusionModel,
  options: GenerateOptions & { nSamples: number },
  output: Output,
  strip: Output,
  columns?: number,
): Promise<void> {
  const shape = options.shape ?? model.config.inputShape;
  if (
    strip !== output &&
    (resolve(strip.path) === resolve(output.path) || isSameFile(strip.path, output.path))
  )
    throw new InputError(`--trajectory and --out are both ${output.path}. Give the strip another name.`);
  if (isPoint(shape) && strip.kind === 'grid')
    throw new InputError(
      '--trajectory draws pictures, but the model draws points. Use --trajectory --out x.safetensors.',
    );
  expectRoom(strip, 2 * Math.min(STRIP_FRAMES, options.steps ?? STRIP_FRAMES) * options.nSamples, shape);
  expectRoom(output, options.nSamples, shape);
  const frames: tf.Tensor[] = [];
  let images: tf.Tensor = tf.zeros([0]);
  await watched(
    output,
    { title: 'sampling', count: options.nSamples },
    () => 0,
    async (watching) => {
      for await (const { step, steps, level, x, x0 } of model.generateSteps({ ...options, ...watching })) {
        const frameOf = (each: number): number => Math.floor((each * STRIP_FRAMES) / steps);
        // Exploding noise is scaled down, or it would only saturate.
        const scale = Math.max(1, Math.hypot(level.alpha, level.sigma));
        if (frameOf(step) > frameOf(step - 1))
          frames.push(tf.tidy(() => tf.stack([tf.div(x, scale), x0], 1)));
        tf.dispose([images, x0]);
        images = x;
      }
    },
  );
  if (strip !== output) await writeImages(output, images, columns);
  // The strip's cells are steps, and not the samples that a record describes.
  await writeImages(
    { ...strip, record: undefined },
    tf.reshape(tf.stack(frames, 2), [-1, ...images.shape.slice(1)]),
    frames.length,
  );
}

import { fields, parseOptions, section } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { pathField } from '../arguments.js';
import { scaleBytes } from '../datasets/dataset.js';
import { readCondition } from '../folders/condition-folder.js';
import { DiskFile } from '../folders/file-tree.js';
import { type Warn, Warnings, withWarnings } from '../warnings.js';
import { type ImageSource, readFitted, readPicture } from './decode.js';
import { imageShapeField, type Picture } from './pixels.js';

const schema = section({ shape: imageShapeField, onWarning: fields.callback<Warn>() });

const sourceAt = (path: string): ImageSource => ({
  file: new DiskFile(parseOptions(pathField, path, 'The path')),
});

function batchOfOne(pixels: Uint8Array, shape: readonly number[]): tf.Tensor {
  const values = new Float32Array(pixels.length);
  scaleBytes(pixels, values, 0);
  return tf.tensor(values, [1, ...shape]);
}

/** One image file as [1, height, width, channels] in [-1, 1]: fitted to `shape`, or else RGB at its own size. */
export async function readImage(
  path: string,
  options: {
    shape?: readonly number[];
    /** Called for whatever is left out or guessed. By default it warns on the console. */
    onWarning?: (message: string) => void;
  } = {},
): Promise<tf.Tensor> {
  const [{ shape, onWarning }, source] = [parseOptions(schema, options), sourceAt(path)];
  return withWarnings(onWarning, async (warnings) => {
    if (shape) return batchOfOne(await readFitted(source, { warnings }, shape), shape);
    const { data, height, width, channels } = await readPicture(source, { warnings });
    return batchOfOne(data, [height, width, channels]);
  });
}

/** One file as [1, ...shape], read as training reads the condition of an image of `imageShape`. */
export async function readConditionImage(
  path: string,
  shape: readonly number[],
  imageShape: readonly number[],
): Promise<tf.Tensor> {
  const source = sourceAt(path);
  const shapes = {
    shape: parseOptions(imageShapeField.unwrap(), shape, 'model.condition.image'),
    imageShape: parseOptions(z.tuple([fields.count, fields.count, fields.count]), imageShape, 'imageShape'),
  };
  return withWarnings(undefined, async (warnings) =>
    batchOfOne(await readCondition(source, { warnings }, shapes), shape),
  );
}

/** One image file as RGBA, at its own size. */
export async function readRgba(path: string): Promise<Picture> {
  return readPicture(sourceAt(path), { warnings: new Warnings() }, { withAlpha: true });
}

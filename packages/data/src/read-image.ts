import { fields, parseOptions, section, warn } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { pathField } from './arguments.js';
import { readCondition } from './condition-images.js';
import { scaleBytes } from './dataset.js';
import { DiskFile } from './file-tree.js';
import { Findings, type Warn } from './findings.js';
import { type ImageSource, readFitted, readPicture } from './image-file.js';
import { imageShapeField, type Picture } from './pixels.js';

const schema = section({ shape: imageShapeField, onWarning: fields.callback<Warn>() });

const sourceAt = (path: string): ImageSource => ({
  file: new DiskFile(parseOptions(pathField, path, 'The path')),
});

/** One image file as [1, height, width, channels] in [-1, 1]: fitted to `shape`, or else RGB at its own size. */
export async function readImage(
  path: string,
  options: {
    shape?: readonly number[];
    /** Called for whatever is left out or guessed. By default it warns on the console. */
    onWarning?: (message: string) => void;
  } = {},
): Promise<tf.Tensor> {
  const { shape, onWarning = warn } = parseOptions(schema, options);
  const [source, decoding] = [sourceAt(path), { findings: new Findings() }];
  const { data, height, width, channels } = shape
    ? {
        data: await readFitted(source, decoding, shape),
        height: shape[0],
        width: shape[1],
        channels: shape[2],
      }
    : await readPicture(source, decoding);
  decoding.findings.reportTo(onWarning);
  const values = new Float32Array(data.length);
  scaleBytes(data, values, 0);
  return tf.tensor(values, [1, height, width, channels]);
}

/** One file as [1, ...shape], read as training reads the condition of an image of `imageShape`. */
export async function readConditionImage(
  path: string,
  shape: readonly number[],
  imageShape: readonly number[],
): Promise<tf.Tensor> {
  const findings = new Findings();
  const data = await readCondition(
    sourceAt(path),
    { findings },
    {
      shape: parseOptions(imageShapeField.unwrap(), shape, 'model.condition.image'),
      imageShape: parseOptions(z.tuple([fields.count, fields.count, fields.count]), imageShape, 'imageShape'),
    },
  );
  findings.reportTo(warn);
  return tf.tensor(
    Float32Array.from(data, (byte) => byte / 127.5 - 1),
    [1, ...shape],
  );
}

/** One image file as RGBA, at its own size. */
export async function readRgba(path: string): Promise<Picture> {
  return readPicture(sourceAt(path), { findings: new Findings() }, { withAlpha: true });
}

// Writes results batch by batch as a grid, a folder of numbered pictures or a tensor. A stop keeps those that are finished.
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { consuming } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { imageGrid, toPictures } from '@langevin/data';
import { encodePng, signPng } from '@langevin/data/node';
import { writeSafetensors } from '@langevin/files';
import { writeFileAtomically } from '@langevin/files/node';
import type { GenerateOptions } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { MAX_VALUES } from '../inputs/images.js';
import { isPoint, scatterPlot } from '../scatter-plot.js';
import { interruptible } from '../terminal/interruption.js';
import { say } from '../terminal/progress.js';
import { expectReplaceable, LONE_PICTURE, numberedImages, type Output, TENSOR_SIGNATURE } from './guard.js';
import { type Watched, type Watching, watched } from './hooks.js';
import { unusedPath } from './paths.js';

type Hooks = Required<Pick<GenerateOptions, 'signal' | 'onBatch'>> & Watching;
type Draw = (onBatch: Hooks['onBatch']) => Promise<unknown>;

interface Results {
  count: number;
  /** Of one result. In a grid, a smaller picture lies in the corner of a cell of this shape. */
  shape: readonly number[];
  columns?: number;
  /** For a tensor. */
  metadata?: Record<string, string>;
}

/** Work of this long is worth a write, since a second Ctrl-C or a crash leaves no time for one. */
const SAVE_EVERY_MS = 1000;
/** The work between two such writes takes at least this many times as long as one of them. */
const WORK_PER_SAVE = 20;

const countOf = (count: number, noun = 'image'): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** Refuses `count` results of `shape` that the output cannot take. Call it before they are drawn. */
export function expectRoom(output: Output, count: number, shape: readonly number[]): void {
  const { kind, path, overwrite } = output;
  const isPicture = shape.length === 3 && [1, 3, 4].includes(shape[2]);
  if (kind !== 'tensor' && !isPicture && !(kind === 'grid' && isPoint(shape)))
    throw new InputError(
      `Samples of [${shape.join(', ')}] cannot be drawn as pictures. Give --out a name that ends in ${isPoint(shape) ? '.png for a scatter plot, or in ' : ''}.safetensors.`,
    );
  const most = Math.floor(MAX_VALUES / tf.util.sizeFromShape([...shape]));
  if (kind !== 'folder' && most > 0 && count > most)
    throw new InputError(
      `${count} results of ${shape.join('×')} exceed the limit of ${MAX_VALUES} values in one file, which is ${most} of this size. Ask for fewer${output.flags?.command === 'sample' ? `, with --n ${most}` : ''}.`,
    );
  for (const name of kind === 'folder' && overwrite ? numberedImages(path) : [])
    if (Number.parseInt(name, 10) < count) expectReplaceable(output, join(path, name));
}

export async function expectFinite(images: tf.Tensor): Promise<void> {
  const values = await images.data<'float32'>();
  // A loop, since `every` takes seconds over a photo.
  let at = 0;
  while (at < values.length && Number.isFinite(values[at])) at++;
  if (at === values.length) return;
  throw new InputError(
    'The images are not all finite, so they were not written. Lower the guidance or the temperature, or check the model.',
  );
}

export async function encodeGrid(
  images: tf.Tensor,
  columns?: number,
  signature = 'grid',
  text?: Record<string, string>,
): Promise<Uint8Array> {
  const picture = await (isPoint(images.shape.slice(1))
    ? scatterPlot(images)
    : imageGrid(images, { columns }));
  return signPng(await encodePng(picture, { text }), signature);
}

/** Writes a file unless its name is taken, also by another command that writes to the same folder. */
async function writeIfFree(folder: string, name: string, png: Uint8Array): Promise<boolean> {
  const [path, claim] = [join(folder, name), join(folder, `.${name}.tmp`)];
  try {
    writeFileSync(claim, '', { flag: 'wx' });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
    // A folder that has gone is made again by the write, and any other fault shows there too.
  }
  try {
    const isFree = !existsSync(path);
    if (isFree) await writeFileAtomically(path, png);
    return isFree;
  } finally {
    rmSync(claim, { force: true });
  }
}

/** Numbers pictures after those that the folder holds, or from 0 if it is to be overwritten. */
async function drawToFolder(
  { path, overwrite, signature, record }: Output,
  { count }: Results,
  draw: Draw,
): Promise<void> {
  const taken = overwrite ? [] : numberedImages(path);
  let next = taken.reduce((least, name) => Math.max(least, Number.parseInt(name, 10) + 1), 0);
  const digits = Math.max(5, String(next + count - 1).length);
  const written = new Set<string>();
  const write = async (png: Uint8Array): Promise<unknown> => {
    const name = `${String(next++).padStart(digits, '0')}.png`;
    if (overwrite) await writeFileAtomically(join(path, name), png);
    return overwrite || (await writeIfFree(path, name, png)) ? written.add(name) : write(png);
  };
  await draw(async (images) => {
    await expectFinite(images);
    for (const picture of await toPictures(images)) {
      const text = record?.textOf({
        index: written.size,
        count: 1,
        height: picture.height,
        width: picture.width,
      });
      await write(signPng(await encodePng(picture, { text }), signature));
    }
  }).finally(() => {
    const [first] = written;
    if (!first) return;
    say(
      `Wrote ${countOf(written.size)} to ${path}${Number.parseInt(first, 10) > 0 ? `, from ${first} on` : ''}`,
    );
    const older = overwrite ? numberedImages(path).filter((name) => !written.has(name)) : [];
    if (older.length > 0)
      say(`${path} also holds ${countOf(older.length, 'older image')}, from ${older[0]} on.`);
  });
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

async function drawToFile(
  output: Output,
  { count, shape, columns, metadata }: Results,
  draw: Draw,
): Promise<void> {
  const { kind, signature, isAmongData, record } = output;
  const length = tf.util.sizeFromShape([...shape]);
  // Made at the first batch, after the model has refused any size that it cannot draw.
  let all = new Float32Array();
  let finished = 0;
  const write = async (path: string): Promise<void> => {
    const done = { shape: [finished, ...shape], values: all.subarray(0, finished * length) };
    const text =
      kind === 'grid' && shape.length === 3
        ? record?.textOf({ index: 0, count: finished, height: shape[0], width: shape[1] })
        : undefined;
    const contents =
      kind === 'tensor'
        ? writeSafetensors({ [signature]: done }, { metadata: { ...metadata, ...TENSOR_SIGNATURE } })
        : await consuming(tf.tensor(done.values, done.shape), (images) =>
            encodeGrid(images, columns, finished === 1 && !isAmongData ? LONE_PICTURE : signature, text),
          );
    // Again, since a file may have come while the images were drawn.
    expectReplaceable(output, path);
    await writeFileAtomically(path, contents);
  };
  const report = (path: string): void => {
    const noun = isPoint(shape) ? 'point' : shape.length === 3 ? 'image' : 'sample';
    say(`Wrote ${signature === 'noise' ? 'the noise of ' : ''}${countOf(finished, noun)} to ${path}`);
  };
  // A whole result is never replaced by part of one, nor one part by another.
  let partial = '';
  const writePartial = (): Promise<void> => {
    partial ||= unusedPath(output.path.replace(/\.\w+$/, '.partial$&'));
    return write(partial);
  };
  // The failure of a partial write must not end the work, nor hide the fault that did.
  const ignore = (): void => {};
  let due = performance.now() + SAVE_EVERY_MS;
  try {
    await draw(async (batch) => {
      await expectFinite(batch);
      if (finished === 0) all = new Float32Array(count * length);
      all.set(await inCells(batch, shape), finished * length);
      finished += batch.shape[0];
      const start = performance.now();
      if (finished === count || start < due) return;
      await writePartial().catch(ignore);
      due = performance.now() + Math.max(SAVE_EVERY_MS, WORK_PER_SAVE * (performance.now() - start));
    });
    await write(output.path);
  } catch (error) {
    if (finished > 0) await writePartial().then(() => report(partial), ignore);
    throw error;
  }
  if (partial) rmSync(partial, { force: true });
  report(output.path);
}

function writeBatches(output: Output, results: Results, draw: Draw): Promise<void> {
  expectRoom(output, results.count, results.shape);
  return (output.kind === 'folder' ? drawToFolder : drawToFile)(output, results, draw);
}

export function writeImages(output: Output, images: tf.Tensor, columns?: number): Promise<void> {
  const [count, ...shape] = images.shape;
  return writeBatches(output, { count, shape, columns }, async (onBatch) => onBatch(images));
}

/** Writes the batches that `draw` hands to `onBatch`, under a progress bar of this `title`. */
export function drawImages(
  output: Output,
  job: Results & Watched,
  draw: (hooks: Hooks) => Promise<unknown>,
): Promise<void> {
  let finished = 0;
  return interruptible((signal) =>
    writeBatches(output, job, (write) => {
      const onBatch: Hooks['onBatch'] = (batch) => {
        finished += batch.shape[0];
        return write(batch);
      };
      return watched(
        output,
        job,
        () => finished,
        (watching) => draw({ ...watching, signal, onBatch }),
      );
    }),
  );
}

// Runs an edit over photos of any sizes. Neighbours with canvases of one size go to the model together.
import { consuming, randomKey, splitKey } from '@langevin/backend';
import { withChannels } from '@langevin/data';
import { readRgba } from '@langevin/data/node';
import type { GenerateOptions } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { drawImages } from '../drawing.js';
import { filesOf, isTensorFile } from '../input-images.js';
import type { Output } from '../output-guard.js';
import { resized, toCanvas, valuesOf } from './canvas.js';
import { sameSize } from './framing.js';
import type { Photo } from './photos.js';

export type EditOptions = Omit<GenerateOptions, 'nSamples' | 'shape' | 'noise'>;

export interface Edit {
  title: string;
  options: EditOptions;
  /** Where `options.condition` is from. */
  conditionPath?: string;
  /** Calls the library. It gets masks only if the photos have them. */
  call(images: tf.Tensor, options: EditOptions, masks?: tf.Tensor): Promise<tf.Tensor>;
}

export const MAX_RESULTS = 1_000_000;
const VALUES_A_CALL = 2 ** 24;
const STEPS_A_PHOTO = 100;

/** The rows as a tensor of [rows, …sides, channels]. */
export function stacked(rows: Float32Array[], { height, width }: Photo['framing']['canvas']): tf.Tensor {
  const values = new Float32Array(rows.length * rows[0].length);
  for (const [index, row] of rows.entries()) values.set(row, index * row.length);
  return tf.tensor(values, [rows.length, height, width, rows[0].length / (height * width)]);
}

/** The index after the last photo that goes to the model with the one at `first`. */
function endOfCall(photos: readonly Photo[], first: number): number {
  const { framing, values } = photos[first];
  const limit = Math.min(photos.length, first + Math.ceil(VALUES_A_CALL / values.length));
  let end = first + 1;
  while (end < limit && sameSize(photos[end].framing.canvas, framing.canvas)) end++;
  return end;
}

/** The conditions of the photos from number `first` on, each of which shows the same region as its photo's canvas. */
async function conditionsFor(
  { options, conditionPath }: Edit,
  photos: Photo[],
  first: number,
): Promise<tf.Tensor | undefined> {
  const own = photos.flatMap(({ condition }) => condition ?? []);
  if (own.length > 0)
    return stacked(
      own.map(({ values }) => values),
      own[0],
    );
  const given = options.condition?.image;
  if (!given || conditionPath === undefined) return undefined;
  const [count, height, width, channels] = given.shape as number[];
  const files = isTensorFile(conditionPath) ? [] : filesOf(conditionPath);
  const all = await given.data<'float32'>();
  const length = all.length / count;
  const rows: Float32Array[] = [];
  for (const [index, photo] of photos.entries()) {
    const [row, { region, content, canvas }] = [(first + index) % count, photo.framing];
    if (files.length === 0 || (sameSize(region, photo) && sameSize(content, canvas))) {
      rows.push(all.subarray(row * length, (row + 1) * length));
      continue;
    }
    const onPhoto = await resized(withChannels(await readRgba(files[row]), channels), photo);
    rows.push(
      valuesOf(await resized(await toCanvas(onPhoto, photo.framing), { height, width }, { fit: 'fill' })),
    );
  }
  return stacked(rows, { height, width });
}

/** The options of a call that begins at result `first`: its lists go on in their cycle, and its noise is its own. */
function optionsFrom(options: EditOptions, first: number): EditOptions {
  if (first === 0) return options;
  const rotated = <T>(list: T): T =>
    Array.isArray(list) ? (list.map((_, index) => list[(first + index) % list.length]) as T) : list;
  const { labels, prompts, negativePrompts, seed = 0 } = options;
  return {
    ...options,
    labels: rotated(labels),
    prompts: rotated(prompts),
    negativePrompts: rotated(negativePrompts),
    seed: splitKey(randomKey(seed), first)[0] >>> 0,
  };
}

export function editPhotos(output: Output, photos: Photo[], edit: Edit): Promise<void> {
  const shape = (['height', 'width', 'channels'] as const).map((key) =>
    photos.reduce((most, photo) => Math.max(most, photo[key]), 0),
  );
  const job = {
    title: edit.title,
    count: photos.length,
    shape,
    isUneven: photos.some((photo) => !sameSize(photo, photos[0])),
  };
  return drawImages(output, job, async ({ signal, onProgress, onBatch }) => {
    let done = 0;
    const finish = async (batch: tf.Tensor): Promise<void> => {
      const values = await batch.data<'float32'>();
      for (let at = 0; at < values.length; done++) {
        const { height, width, values: before, finish } = photos[done];
        const result = await finish(values.subarray(at, at + before.length), shape[2]);
        await consuming(tf.tensor(result, [1, height, width, shape[2]]), onBatch);
        at += before.length;
      }
    };
    while (done < photos.length) {
      const first = done;
      const part = photos.slice(first, endOfCall(photos, first));
      const { canvas } = part[0].framing;
      const image = await conditionsFor(edit, part, first);
      const images = stacked(
        part.map(({ values }) => values),
        canvas,
      );
      const masks =
        part[0].mask &&
        stacked(
          part.map(({ mask }) => mask as Float32Array),
          canvas,
        );
      const ofAll: typeof onProgress = ({ step, steps }) =>
        onProgress({
          step: Math.ceil(STEPS_A_PHOTO * (first + (part.length * step) / steps)),
          steps: STEPS_A_PHOTO * photos.length,
        });
      const options = {
        ...optionsFrom(edit.options, first),
        ...(image && { condition: { image } }),
        signal,
        onProgress: part.length === photos.length ? onProgress : ofAll,
        onBatch: finish,
      };
      tf.dispose([await edit.call(images, options, masks), images, masks ?? [], image ?? []]);
    }
  });
}

// Runs an edit over photos of any sizes. Neighbours with canvases of one size go to the model together.
import { consuming, randomKey, splitKey } from '@langevin/backend';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { RunOptions } from '../inputs/sampling-options.js';
import type { Output } from '../outputs/guard.js';
import { drawImages } from '../outputs/write.js';
import { type Plane, stacked } from './canvas.js';
import { sameSize } from './framing.js';
import type { Photo } from './photos.js';

export interface Edit {
  title: string;
  options: RunOptions;
  /** The conditions of result number `index`, on the canvas of its photo. */
  conditionsOf?(photo: Photo, index: number): Promise<Record<string, Plane>>;
  /** The controls of the results from number `first` on, on the canvases of their photos. */
  controlsOf?(photos: readonly Photo[], first: number): Promise<RunOptions['controls']>;
  /** Calls the library. It gets masks only if the photos have them. */
  call(images: tf.Tensor, options: RunOptions, masks?: tf.Tensor): Promise<tf.Tensor>;
}

export const MAX_RESULTS = 1_000_000;
const VALUES_A_CALL = 2 ** 24;
const STEPS_A_PHOTO = 100;

/** The photos that go to the model with the one at `first`. */
function callFrom(photos: readonly Photo[], first: number): Photo[] {
  const { canvas } = photos[first];
  const fitting = photos.slice(first, first + Math.ceil(VALUES_A_CALL / canvas.values.length));
  const other = fitting.findIndex((photo) => !sameSize(photo.canvas, canvas));
  return other < 0 ? fitting : fitting.slice(0, other);
}

/** The options of a call that begins at result `first`: its lists go on in their cycle, and its noise is its own. */
async function optionsFor(
  { options, conditionsOf, controlsOf }: Edit,
  part: Photo[],
  first: number,
): Promise<RunOptions> {
  const rotated = <T>(list: T): T =>
    Array.isArray(list) ? (list.map((_, index) => list[(first + index) % list.length]) as T) : list;
  const planes: Record<string, Plane>[] = [];
  for (const [index, photo] of part.entries())
    planes.push((await conditionsOf?.(photo, first + index)) ?? {});
  const tensors = Object.keys(planes[0]).map((name) => [name, stacked(planes.map((each) => each[name]))]);
  return {
    ...options,
    labels: rotated(options.labels),
    prompts: rotated(options.prompts),
    negativePrompts: rotated(options.negativePrompts),
    condition: tensors.length > 0 ? Object.fromEntries(tensors) : undefined,
    controls: await controlsOf?.(part, first),
    seed: first === 0 ? options.seed : splitKey(randomKey(Number(options.seed ?? 0)), first)[0] >>> 0,
  };
}

export function editPhotos(output: Output, photos: Photo[], edit: Edit): Promise<void> {
  if (output.kind === 'tensor' && photos.some((photo) => !sameSize(photo, photos[0])))
    throw new InputError(
      'The images differ in size, so they make no one tensor. Give --size, or a folder as --out.',
    );
  const shape = (['height', 'width', 'channels'] as const).map((key) =>
    photos.reduce((most, photo) => Math.max(most, photo[key]), 0),
  );
  return drawImages(output, { title: edit.title, count: photos.length, shape }, async (hooks) => {
    let done = 0;
    const onBatch = async (batch: tf.Tensor): Promise<void> => {
      const values = await batch.data<'float32'>();
      for (let at = 0; at < values.length; at += photos[done++].canvas.values.length) {
        const { height, width, canvas, finish } = photos[done];
        const result = await finish(values.subarray(at, at + canvas.values.length), shape[2]);
        await consuming(tf.tensor(result, [1, height, width, shape[2]]), hooks.onBatch);
      }
    };
    while (done < photos.length) {
      const [first, part] = [done, callFrom(photos, done)];
      const images = stacked(part.map(({ canvas }) => canvas));
      const masks = part[0].mask && stacked(part.map(({ mask }) => mask as Plane));
      const ofAll: typeof hooks.onProgress = ({ step, steps }) =>
        hooks.onProgress({
          step: Math.ceil(STEPS_A_PHOTO * (first + (part.length * step) / steps)),
          steps: STEPS_A_PHOTO * photos.length,
        });
      const onProgress = part.length === photos.length ? hooks.onProgress : ofAll;
      const options = { ...(await optionsFor(edit, part, first)), ...hooks, onProgress, onBatch };
      const results = await edit.call(images, options, masks);
      const controls = options.controls?.map((control) => control.images);
      tf.dispose([results, images, masks, options.condition, controls] as tf.TensorContainer);
    }
  });
}

// What every backbone gets of a condition: checked tensors, zeros for dropped samples, and the image in its input.
import { combine, expectShape, joinChannels, stopGradient } from '@langevin/backend';
import { type ConditionConfig, InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Condition, ConditionTensors } from './weights.js';

/** An image larger than the input, as over a latent, is folded into blocks of this side, so that nothing is lost. */
const foldOf = ([height, width]: readonly number[], [rows, columns]: readonly number[]): number =>
  Math.ceil(Math.max(height / rows, width / columns));

/** The shape of one input once the condition's image is joined to it. */
export function joinedShape(
  inputShape: readonly number[],
  { image }: ConditionConfig = {},
): readonly number[] {
  if (!image) return inputShape;
  return [inputShape[0], inputShape[1], inputShape[2] + image[2] * foldOf(image, inputShape) ** 2];
}

/** Refuses tensors that are not those of `config`. */
export function checkCondition(
  config: ConditionConfig,
  tensors: ConditionTensors,
  rows: number | null = null,
): void {
  for (const name of ['image', 'vector', 'sequence'] as const) {
    if (config[name] && !tensors[name]) throw new InputError(`The model needs condition.${name}.`);
    if (!config[name] && tensors[name])
      throw new InputError(
        `condition.${name} was given, but the model takes none. Set it in the model's config.`,
      );
  }
  const { image, vector, sequence, mask } = tensors;
  expectShape('condition.image', image, [rows, null, null, config.image?.[2] ?? null]);
  expectShape('condition.vector', vector, [rows, config.vector ?? null]);
  expectShape('condition.sequence', sequence, [rows, null, config.sequence ?? null]);
  if (mask && !sequence) throw new InputError('condition.mask has no sequence to mask.');
  if (mask)
    expectShape('condition.mask', mask, (sequence as tf.Tensor).shape.slice(0, 2), mask.dtype as 'float32');
}

function blank({ image, vector, sequence }: ConditionConfig, count: number): ConditionTensors {
  const zeros = (...shape: number[]): tf.Tensor => tf.fill([count, ...shape], 0, 'float32');
  return {
    image: image && zeros(...image),
    vector: vector ? zeros(vector) : undefined,
    sequence: sequence ? zeros(1, sequence) : undefined,
  };
}

/** The tensors as a backbone reads them. Where all samples are dropped, none need be given. */
export function readyTensors(
  config: ConditionConfig,
  { time, tensors = {}, dropped }: Condition,
): ConditionTensors {
  const isBlank = dropped?.every(Boolean) && !Object.values(tensors).some(Boolean);
  const given = isBlank ? blank(config, time.length) : tensors;
  checkCondition(config, given, time.length);
  const mask =
    given.sequence && tf.cast(given.mask ?? tf.fill(given.sequence.shape.slice(0, 2), 1), 'float32');
  const kept = dropped?.includes(true) && dropped.map((isDropped) => (isDropped ? 0 : 1));
  return Object.fromEntries(
    Object.entries({ ...given, mask }).flatMap(([name, tensor]) =>
      tensor ? [[name, kept ? combine([kept, tensor]) : tensor]] : [],
    ),
  );
}

/** `trained` holds the shapes in the model's config. The tensors may have other heights and widths. */
export function joinImage(
  x: tf.Tensor,
  image: tf.Tensor,
  trained: Record<'image' | 'input', readonly number[]>,
): tf.Tensor {
  const [batch, rows, columns] = x.shape as number[];
  const fold = foldOf(trained.image, trained.input);
  const channels = stopGradient(() => {
    const size: [number, number] = [fold * rows, fold * columns];
    const fits = image.shape[1] === size[0] && image.shape[2] === size[1];
    const resized = fits ? image : tf.image.resizeBilinear(image as tf.Tensor4D, size, false, true);
    if (fold === 1) return resized;
    const blocks = tf.transpose(tf.reshape(resized, [batch * rows, fold, columns, -1]), [0, 2, 1, 3]);
    return tf.reshape(blocks, [batch, rows, columns, -1]);
  });
  return joinChannels(x, channels);
}

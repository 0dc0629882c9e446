// A model may have any number of conditions, but a network has three inputs for them. Images join its own input, vectors
// become `vector`, and sequences become `sequence` with its `mask`. A backbone gets those that it names as they are.
import { joinChannels } from '@langevin/backend';
import { type ConditionConfig, conditionShapesOf, InputError, maskOf, rowShapesOf } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { toPatches } from './patches.js';
import type { ConditionTensors } from './weights.js';

type Entry = readonly [name: string, shape: readonly number[]];
type Tensors = Readonly<Record<string, tf.Tensor>>;

interface Gathered {
  /** Of one input, with the channels of the images. */
  inputShape: readonly number[];
  condition: ConditionConfig;
  gather(x: tf.Tensor, tensors: ConditionTensors): [input: tf.Tensor, tensors: ConditionTensors];
}

const totalWidth = (entries: readonly Entry[]): number =>
  entries.reduce((sum, [, shape]) => sum + shape[shape.length - 1], 0);
const joined = (parts: tf.Tensor[], axis: number): tf.Tensor =>
  parts.length > 1 ? tf.concat(parts, axis) : parts[0];

/** An image larger than the input, as over a latent, is folded into blocks of this side, so that nothing is lost. */
const foldOf = ([height, width]: readonly number[], [rows, columns]: readonly number[]): number =>
  Math.ceil(Math.max(height / rows, width / columns));

/** The image as channels at each place of `x`, which may have another size than it had in training. */
function asChannels(image: tf.Tensor, x: tf.Tensor, fold: number): tf.Tensor {
  const [, rows, columns] = x.shape as number[];
  const size: [number, number] = [fold * rows, fold * columns];
  const fits = image.shape[1] === size[0] && image.shape[2] === size[1];
  const resized = fits ? image : tf.image.resizeBilinear(image as tf.Tensor4D, size, false, true);
  return fold === 1 ? resized : toPatches(resized, fold);
}

/** The tokens of all sequences in a row. Each has channels of its own, so the layers that read them tell them apart. */
function oneSequence(sequences: readonly Entry[], tensors: Tensors): ConditionTensors {
  const parts = sequences.map(([name], index) => {
    const [batch, tokens] = tensors[name].shape as number[];
    const blocks = sequences.map(([, [, width]], other) =>
      other === index ? tensors[name] : tf.fill([batch, tokens, width], 0, 'float32'),
    );
    return [joined(blocks, 2), tensors[maskOf(name)] ?? tf.fill([batch, tokens], 1, 'float32')];
  });
  const [sequence, mask] = [0, 1].map((kind) =>
    joined(
      parts.map((part) => part[kind]),
      1,
    ),
  );
  return { sequence, mask };
}

/** The channels of all sequences side by side, for encoders that split a text alike. The mask is the first one's. */
function alignedSequence(sequences: readonly Entry[], tensors: Tensors): ConditionTensors {
  const [[first]] = sequences;
  const [batch, tokens] = tensors[first].shape as number[];
  const parts = sequences.map(([name]) => {
    if (tensors[name].shape[1] === tokens) return tensors[name];
    throw new InputError(
      `condition.${name} has ${tensors[name].shape[1]} tokens, but must have the ${tokens} of condition.${first}.`,
    );
  });
  return {
    sequence: joined(parts, 2),
    mask: tensors[maskOf(first)] ?? tf.fill([batch, tokens], 1, 'float32'),
  };
}

/** `reads` is what the backbone called `type` lists as its conditions. */
export function gatherConditions(
  inputShape: readonly number[],
  condition: ConditionConfig,
  { type, reads, isAligned }: { type: string; reads: readonly string[]; isAligned?: boolean },
): Gathered {
  // By name, since the order of a config's keys does not survive a checkpoint.
  const all = Object.entries(rowShapesOf(condition)).sort(([a], [b]) => (a < b ? -1 : 1));
  const named = all.filter(([name]) => reads.includes(name) && name !== 'vector' && name !== 'sequence');
  const [vectors, sequences, images] = [1, 2, 3].map((rank) =>
    all.filter((entry) => entry[1].length === rank && !named.includes(entry)),
  );
  if (condition.references && !reads.includes('references'))
    throw new InputError(`The backbone "${type}" cannot read reference pictures. "flux2" can.`);
  for (const [input, [first]] of Object.entries({ vector: vectors, sequence: sequences })) {
    if (first && !reads.includes(input))
      throw new InputError(
        `The backbone "${type}" cannot read condition.${first[0]}. The UNet and the transformers can, and so can a plugin that lists "${input}" in its conditions.`,
      );
  }
  if (images.length > 0 && inputShape.length !== 3)
    throw new InputError(`condition.${images[0][0]} can be joined only to an input that is an image.`);
  const channels = images.reduce((sum, [, shape]) => sum + shape[2] * foldOf(shape, inputShape) ** 2, 0);

  return {
    inputShape: inputShape.with(-1, inputShape[inputShape.length - 1] + channels),
    condition: conditionShapesOf({
      ...Object.fromEntries(named),
      ...(vectors.length > 0 && { vector: [totalWidth(vectors)] }),
      ...(sequences.length > 0 && { sequence: [1, totalWidth(sequences)] }),
    }),
    gather(x, given) {
      // There may be any number of reference pictures, each under a name of its own.
      const missing = all.find(([name]) => !given[name] && name !== 'references');
      if (missing) throw new InputError(`The network needs condition.${missing[0]}.`);
      const tensors = given as Tensors;
      return [
        images.reduce(
          (h, [name, shape]) => joinChannels(h, asChannels(tensors[name], x, foldOf(shape, inputShape))),
          x,
        ),
        {
          ...tensors,
          ...(vectors.length > 0 && {
            vector: joined(
              vectors.map(([name]) => tensors[name]),
              1,
            ),
          }),
          ...(sequences.length > 0 && (isAligned ? alignedSequence : oneSequence)(sequences, tensors)),
        },
      ];
    },
  };
}

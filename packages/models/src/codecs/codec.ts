import type { Variation } from '@langevin/backbones';
import { type Frozen, registry } from '@langevin/config';
import type * as z from '@langevin/config/internal/zod';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { ModelOptions } from '../model-options.js';
import type { Module } from '../weights/module.js';

export interface CodecContext {
  /** One sample of the data. */
  readonly inputShape: readonly number[];
  /** For each `Module` that the codec has: the seed of its weights, or where they come from. */
  readonly options: Pick<ModelOptions, 'seed' | 'weights'>;
}

/** From a batch of data to what is diffused, and back. `encode` and `decode` run inside `tf.tidy`. */
export interface BuiltCodec {
  /** The shape of what `encode` makes of one sample of this shape. */
  latentShapeFor(shape: readonly number[]): readonly number[];
  /** What the height and the width of a picture must be multiples of. */
  readonly sizeMultiple?: number;
  encode(samples: Tensor, variation?: Variation): Tensor;
  decode(latents: Tensor): Tensor;
  /** Whether what is diffused lies in the data's own range, so that a prediction may be clipped to it. */
  readonly canClip?: boolean;
  /** Its networks, which the model saves and disposes of. */
  readonly modules?: readonly Module[];
}

export interface Codec<Schema extends z.ZodType = z.ZodType> {
  /** What configs give as `codec.type`. */
  readonly type: string;
  /** For the rest of the `codec` config. Its output is saved as JSON and must parse to itself. */
  readonly schema: Schema;
  build(config: Frozen<z.output<Schema>>, context: CodecContext): BuiltCodec;
}

export const codecs = registry<Codec>('codec');

/** Makes a codec available to every model and to checkpoints. */
export function registerCodec<Schema extends z.ZodType>(codec: Codec<Schema>): void {
  codecs.register(codec);
}

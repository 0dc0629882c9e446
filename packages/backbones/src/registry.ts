import {
  type ConditionConfig,
  type Frozen,
  InputError,
  type PartConfig,
  parsePart,
  registry,
} from '@langevin/config';
import type * as z from '@langevin/config/internal/zod';
import type { Tensor } from '@tensorflow/tfjs-core';
import { gatherConditions } from './gather-conditions.js';
import { type Parameter, Scope } from './scope.js';
import type { Pass } from './weights.js';

/** What a model asks of its network. */
export interface BackboneContext {
  /** One sample: [height, width, channels], [length, channels] or [features]. The channels include those of the conditions' images. */
  readonly inputShape: readonly number[];
  /** The last axis of the output. Its other axes are the input's. */
  readonly outChannels: number;
  /** Labels run from 0 to numLabels − 1, the null class included. 0 means that there are none. */
  readonly numLabels: number;
  /** The sizes of what `pass.tensors` holds. */
  readonly condition?: ConditionConfig;
}

/** A pure function. It runs inside `tf.tidy`, so it need not dispose of anything. */
export type Forward = (x: Tensor, pass: Pass) => Tensor;

export interface Backbone<Schema extends z.ZodType = z.ZodType> {
  /** What configs give as `backbone.type`. */
  readonly type: string;
  /** For the rest of the `backbone` config. Its output is saved as JSON and must parse to itself. */
  readonly schema: Schema;
  /**
   * What it reads from `pass.tensors`: `vector` for all of a model's vectors, `sequence` for all of its sequences, or the
   * name of one condition to get that by itself. Other images need no mention, since they are in the input.
   */
  readonly conditions?: readonly string[] | ((config: Frozen<z.output<Schema>>) => readonly string[]);
  /** Whether its sequences have the same tokens, and join along their channels. By default they follow one another. */
  alignsSequences?(config: Frozen<z.output<Schema>>): boolean | undefined;
  /** The shape of one sample in what it gives to `pass.onMiddle`, for an objective that reads the network's inside. */
  middleShape?(config: Frozen<z.output<Schema>>, context: BackboneContext): readonly number[] | undefined;
  /** For a backbone that heeds `pass.wraps`, as `layers.conv` does: what the sides of its input must then be multiples of. */
  tileMultiple?(config: Frozen<z.output<Schema>>): number;
  /** Declares the parameters in `scope`, and returns the computation. */
  build(config: Frozen<z.output<Schema>>, context: BackboneContext, scope: Scope): Forward;
}

export interface BuiltBackbone {
  /** With its defaults filled in. */
  readonly config: PartConfig;
  readonly parameters: readonly Parameter[];
  readonly forward: Forward;
  readonly middleShape?: readonly number[];
  tileMultiple(): number;
}

export const backbones = registry<Backbone>('backbone');

/**
 * Makes a network available to every model family and to checkpoints. It replaces an earlier one of its type, as a
 * hot reload needs. Models that exist keep the network that they were built with.
 */
export function registerBackbone<Schema extends z.ZodType>(backbone: Backbone<Schema>): void {
  backbones.register(backbone as unknown as Backbone);
}

/** The parameters and the forward function of a registered backbone. `scope` may hold parameters already. */
export function buildBackbone(
  options: { readonly type: string },
  context: BackboneContext,
  scope = new Scope(),
): BuiltBackbone {
  const { type } = options;
  const backbone = backbones.get(type);
  const config = parsePart(backbone.schema, options, 'backbone');
  const { conditions: listed = [] } = backbone;
  const reads = typeof listed === 'function' ? listed(config) : listed;
  const { gather, ...gathered } = gatherConditions(context.inputShape, context.condition ?? {}, {
    type,
    reads,
    isAligned: backbone.alignsSequences?.(config),
  });
  const network = backbone.build(config, { ...context, ...(context.condition && gathered) }, scope);
  const forward: Forward = (x, pass) => {
    const [input, tensors] = gather(x, pass.tensors ?? {});
    return network(input, { ...pass, tensors });
  };
  return {
    config,
    parameters: scope.parameters,
    forward,
    middleShape: backbone.middleShape?.(config, context),
    tileMultiple() {
      if (backbone.tileMultiple) return backbone.tileMultiple(config);
      throw new InputError(
        `The backbone "${type}" cannot tile: only a network of convolutions, such as the UNet, can wrap around.`,
      );
    },
  };
}

import { type ConditionConfig, type Frozen, InputError, parseConfig, registry } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import type * as z from 'zod';
import { joinedShape, joinImage, readyTensors } from './condition-input.js';
import { type Parameter, Scope } from './scope.js';
import type { Pass } from './weights.js';

/** What a model asks of its network. */
export interface BackboneContext {
  /** One sample: [height, width, channels], [length, channels] or [features]. The channels include those of a condition's image. */
  readonly inputShape: readonly number[];
  /** The last axis of the output. Its other axes are the input's. */
  readonly outChannels: number;
  /** Labels run from 0 to numLabels − 1, the null class included. 0 means that there are none. */
  readonly numLabels: number;
  /** What `pass.tensors` holds. */
  readonly condition?: ConditionConfig;
}

/** A pure function. It runs inside `tf.tidy`, so it need not dispose of anything. */
export type Forward = (x: Tensor, pass: Pass) => Tensor;

export interface Backbone<Schema extends z.ZodType = z.ZodType> {
  /** What configs give as `backbone.type`. */
  readonly type: string;
  /** For the rest of the `backbone` config. Its output is saved as JSON and must parse to itself. */
  readonly schema: Schema;
  /** The kinds of condition that it reads from `pass.tensors`. An image needs no mention, since it is in the input. */
  readonly conditions?: readonly ('vector' | 'sequence')[];
  /** Declares the parameters in `scope`, and returns the computation. */
  build(config: Frozen<z.output<Schema>>, context: BackboneContext, scope: Scope): Forward;
}

export interface BuiltBackbone {
  /** With its defaults filled in. */
  readonly config: { readonly type: string; readonly [key: string]: unknown };
  readonly parameters: readonly Parameter[];
  readonly forward: Forward;
}

export const backbones = registry<Backbone>('backbone');

/**
 * Makes a network available to every model family and to checkpoints. It replaces an earlier one of its type, as a
 * hot reload needs. Models that exist keep the network that they were built with.
 */
export function registerBackbone<Schema extends z.ZodType>(backbone: Backbone<Schema>): void {
  backbones.register(backbone as unknown as Backbone);
}

/** The parameters and the forward function of a registered backbone. */
export function buildBackbone(options: { readonly type: string }, context: BackboneContext): BuiltBackbone {
  const { type, ...rest } = options;
  const backbone = backbones.get(type);
  const config = parseConfig(backbone.schema, rest, 'backbone');
  const { inputShape, condition } = context;
  const unread = (['vector', 'sequence'] as const).find(
    (kind) => condition?.[kind] && !backbone.conditions?.includes(kind),
  );
  if (unread)
    throw new InputError(
      `The backbone "${type}" cannot read condition.${unread}. The UNet and the DiT can, and so can a plugin that lists "${unread}" in its conditions.`,
    );
  const scope = new Scope();
  const network = backbone.build(
    config,
    { ...context, inputShape: joinedShape(inputShape, condition) },
    scope,
  );
  const forward: Forward = (x, pass) => {
    if (!condition) return network(x, pass);
    const tensors = readyTensors(condition, pass);
    const { image } = condition;
    const input = image ? joinImage(x, tensors.image as Tensor, { image, input: inputShape }) : x;
    return network(input, { ...pass, tensors });
  };
  return { config: Object.freeze({ type, ...(config as object) }), parameters: scope.parameters, forward };
}

// What a run changes in its network: controls, such as ControlNets, add to its hidden states, and `tile` wraps it around.
import {
  Conditioning,
  type ConditionTensors,
  type Pass,
  type Variation,
  type Weights,
} from '@langevin/backbones';
import { fields, InputError } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { Progress } from '@langevin/samplers';
import * as tf from '@tensorflow/tfjs-core';
import type { DenoisingModel } from '../denoising-model.js';

/** For one run. It has a row of its tensors for each sample, as a condition has. */
export interface AttachedControl {
  /** The tensors for results of this shape, and those for what guidance moves away from. The run owns both. */
  prepare(shape: readonly number[]): Promise<Record<'positive' | 'negative', ConditionTensors>>;
  /** As in `Variation`. `step` counts from 0. A dry run, which counts memory, has neither tensors nor progress. */
  additions(x: tf.Tensor, pass: Pass, tensors: ConditionTensors, progress?: Progress): tf.Tensor[];
}

/** Steers a network by pictures, as a ControlNet does. */
export interface Control {
  /** Sample i follows row i mod k. */
  readonly images: tf.Tensor;
  readonly weights: Weights;
  /** Refuses a model that it does not fit. The names of its tensors must start with `name`. */
  attach(
    model: DenoisingModel,
    run: { name: string; wraps?: boolean; signal?: AbortSignal },
  ): AttachedControl;
}

export interface SteeringOptions {
  /** Each steers the network by pictures, such as `control` of a ControlNet gives. Their effects add up. */
  controls?: readonly Control[];
  /** Draws pictures that wrap around at their edges, so that copies fit side by side. It needs a UNet. */
  tile?: boolean;
}

export const steeringFields = {
  controls: z.array(fields.objectWith<Control>('attach', "a ControlNet's control(images)")).optional(),
  tile: z.boolean().optional(),
};

/** No condition's name has a space. */
const PREFIX = 'control ';

export class Steering {
  /** Of the controls' networks. */
  readonly weights: readonly Weights[];
  readonly #wraps: boolean | undefined;
  readonly #controls: readonly AttachedControl[];
  readonly #tensors = { positive: {}, negative: {} };

  constructor(
    model: DenoisingModel,
    {
      controls = [],
      tile: wraps,
      signal,
      shape = model.config.inputShape,
    }: SteeringOptions & { shape?: readonly number[]; signal?: AbortSignal },
  ) {
    const multiple = wraps ? model.tileMultiple() : 1;
    if (shape.slice(0, -1).some((side) => side % multiple !== 0))
      throw new InputError(
        `To tile, the width and the height must be multiples of ${multiple}, which the network's levels divide evenly, but they are ${shape[1]}×${shape[0]}.`,
      );
    this.#wraps = wraps;
    this.#controls = controls.map((control, index) =>
      control.attach(model, { name: `${PREFIX}${index} `, wraps, signal }),
    );
    this.weights = controls.map(({ weights }) => weights);
  }

  async prepare(shape: readonly number[]): Promise<void> {
    for (const control of this.#controls) {
      const made = await control.prepare(shape);
      for (const half of ['positive', 'negative'] as const) Object.assign(this.#tensors[half], made[half]);
    }
  }

  /** With the controls' tensors, so that they follow their samples through batches and guidance. It shares all tensors. */
  join({ labels, tensors, dropped }: Conditioning, half: 'positive' | 'negative'): Conditioning {
    return new Conditioning(labels, { ...tensors, ...this.#tensors[half] }, dropped);
  }

  /** The way back from `join`: the model's own conditions, and what changes in its pass. */
  split({ labels, tensors, dropped }: Conditioning, progress?: Progress): [Conditioning, Variation] {
    const own = Object.entries(tensors).filter(([name]) => !name.startsWith(PREFIX));
    const additions = this.#controls.map(
      (control) => (x: tf.Tensor, pass: Pass) => control.additions(x, pass, tensors, progress),
    );
    return [new Conditioning(labels, Object.fromEntries(own), dropped), { wraps: this.#wraps, additions }];
  }

  dispose(): void {
    tf.dispose(this.#tensors);
  }
}

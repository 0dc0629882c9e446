import { type BuiltControlNet, buildControlNet, type Pass, type Weights } from '@langevin/backbones';
import { combine, expectShape, yieldToEventLoop } from '@langevin/backend';
import { InputError, parseOptions, section, type UNetConfig, warn } from '@langevin/config';
import { type AttachedControl, type Control, type Module, resizeBicubic } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { ControlNetConfig } from './config.js';
import { fittingUnet } from './fit.js';

export interface ControlOptions {
  /** Multiplies what the ControlNet adds. By default 1. */
  scale?: number;
  /** It acts on the steps that lie wholly between these two shares of the run. By default [0, 1]. */
  range?: readonly [from: number, to: number];
}

const share = z.number().min(0).max(1);
const controlSchema = section({
  scale: z.number().default(1),
  range: z
    .tuple([share, share])
    .refine(([from, to]) => from < to, 'the start must come before the end.')
    .default([0, 1]),
});

export const networkOf = (
  { latentChannels, condition, hintWidths }: ControlNetConfig,
  unet: UNetConfig,
): BuiltControlNet =>
  buildControlNet(
    unet,
    { inputShape: [1, 1, latentChannels], outChannels: latentChannels, numLabels: 0, condition },
    hintWidths,
  );

/** One picture in [0, 1], stretched to `size`. */
function fitted(
  values: Float32Array,
  shape: readonly number[],
  size: readonly number[],
  isBgr: boolean,
): tf.Tensor {
  const channels = shape[2];
  const resized =
    shape[0] === size[0] && shape[1] === size[1]
      ? values
      : resizeBicubic(values, shape, size, { antialias: true }).map((value) =>
          Math.max(-1, Math.min(1, value)),
        );
  const source = (at: number): number => (isBgr ? at + channels - 1 - 2 * (at % channels) : at);
  return tf.tensor(
    resized.map((_, at) => (resized[source(at)] + 1) / 2),
    [1, size[0], size[1], channels],
  );
}

/** A network that makes Stable Diffusion follow a picture of edges, depth, a pose or the like. */
export class ControlNet {
  readonly #config: ControlNetConfig;
  readonly #network: BuiltControlNet;
  readonly #module: Module;
  #isDisposed = false;

  /** @internal */
  constructor(
    readonly name: string,
    config: ControlNetConfig,
    network: BuiltControlNet,
    module: Module,
  ) {
    this.#config = config;
    this.#network = network;
    this.#module = module;
  }

  /** Of the pictures that it reads. */
  get channels(): number {
    return this.#config.hintWidths[0];
  }

  /**
   * An entry for the option `controls`. Sample i follows row i mod k of `images`, which are in [-1, 1] and are
   * stretched to the size that is drawn. The caller still owns them, and keeps them for as long as it uses the entry.
   */
  control(images: tf.Tensor, options: ControlOptions = {}): Control {
    if (!(images instanceof tf.Tensor))
      throw new InputError('control takes its pictures as a tensor of [batch, height, width, channels].');
    expectShape('The tensor of control pictures', images, [null, null, null, this.channels]);
    if (images.size === 0) throw new InputError('The tensor of control pictures is empty.');
    const settings = parseOptions(controlSchema, options, 'control');
    return {
      images,
      weights: this.#weights,
      attach: (model, run) =>
        this.#attach(fittingUnet(model, this.#config, this.name), images, { ...settings, ...run }),
    };
  }

  dispose(): void {
    this.#isDisposed = true;
    this.#module.dispose();
  }

  get #weights(): Weights {
    if (this.#isDisposed) throw new InputError(`The ControlNet ${this.name} has been disposed.`);
    return this.#module.weights;
  }

  #networkBeside({ normGroups, transformer }: UNetConfig): BuiltControlNet {
    const { unet, followsUnet } = this.#config;
    if (!followsUnet || !transformer || !unet.transformer) return this.#network;
    return networkOf(this.#config, {
      ...unet,
      normGroups,
      transformer: { ...unet.transformer, heads: transformer.heads },
    });
  }

  #attach(
    unet: UNetConfig,
    images: tf.Tensor,
    {
      scale,
      range: [from, to],
      name,
      wraps,
      signal,
    }: Required<ControlOptions> & Parameters<Control['attach']>[1],
  ): AttachedControl {
    if (images.isDisposed) throw new InputError('The tensor of control pictures has been disposed.');
    const { latentChannels, readsBgr, poolsGlobally } = this.#config;
    const network = this.#networkBeside(unet);
    const [hintName, gateName] = [`${name}hint`, `${name}gate`];
    const passOf = ({ time, tensors }: Pick<Pass, 'time' | 'tensors'>): Pass => ({
      ...this.#weights.pass({ time, tensors }),
      wraps,
    });
    const isActive = (step: number, steps: number): boolean =>
      step / steps >= from && (step + 1) / steps <= to;
    return {
      prepare: async (size) => {
        const [count, ...shape] = images.shape;
        const values = await images.data<'float32'>();
        if (!values.every(Number.isFinite)) throw new InputError('The control pictures are not all finite.');
        const length = values.length / count;
        const hints: tf.Tensor[] = [];
        try {
          for (let row = 0; row < count; row++) {
            await yieldToEventLoop(signal);
            const picture = values.subarray(row * length, (row + 1) * length);
            hints.push(
              tf.tidy(() => network.hint(fitted(picture, shape, size, readsBgr), passOf({ time: [] }))),
            );
          }
          const hint = tf.concat(hints);
          const half = (gate: number): Record<string, tf.Tensor> => ({
            [hintName]: hint,
            ...(poolsGlobally && { [gateName]: tf.fill([1, 1, 1, 1], gate, 'float32') }),
          });
          return { positive: half(1), negative: half(0) };
        } finally {
          tf.dispose(hints);
        }
      },
      additions: (x, pass, tensors, { step, steps } = { step: 0, steps: 0 }) => {
        if (
          step === 0 &&
          steps > 0 &&
          !Array.from({ length: steps }).some((_, each) => isActive(each, steps))
        )
          warn(
            `${this.name} has no effect, since none of the ${steps} steps lies wholly between ${from} and ${to}.`,
          );
        if (scale === 0 || (steps > 0 && !isActive(step, steps))) return [];
        // An inpainting UNet has its mask after the latents.
        const latents = tf.slice(x, 0, x.shape.with(3, latentChannels));
        const scales = pass.time.map((_, row) => (poolsGlobally && pass.dropped?.[row] ? 0 : scale));
        return network.additions(latents, passOf(pass), tensors[hintName]).map((addition) => {
          const kept = poolsGlobally
            ? tf.mul(tf.mean(addition, [1, 2], true), tensors[gateName] ?? 1)
            : addition;
          const scaled = combine([scales, kept]);
          addition.dispose();
          return scaled;
        });
      },
    };
  }
}

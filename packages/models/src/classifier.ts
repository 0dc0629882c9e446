import { type BuiltBackbone, buildBackbone, type Weights } from '@langevin/backbones';
import { combine, type Key } from '@langevin/backend';
import { fields, InputError, MAX_CLASSES, parseConfig, parseOptions, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import { joinPieces } from '@langevin/files';
import type { Classifier } from '@langevin/guidance';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import { Checkpoint, writeRecords } from './checkpoint/checkpoint.js';
import type { DiffusionModel } from './model.js';
import { type ModelOptions, modelOptionsSchema } from './model-options.js';
import { scalingAt } from './process/prediction.js';
import { Module } from './weights/module.js';

const schema = section({
  name: fields.name,
  numClasses: z.int().min(2).max(MAX_CLASSES),
  backbone: z.looseObject({ type: z.string().optional() }).default({}),
});

export type NoisyClassifierOptions = z.input<typeof schema>;

/** Reads the class of a model's noisy samples, for classifier guidance: any backbone, averaged over the pixels. */
export class NoisyClassifier implements Classifier {
  readonly config: {
    readonly name?: string;
    readonly numClasses: number;
    readonly backbone: BuiltBackbone['config'];
  };
  readonly module: Module;
  readonly #backbone: BuiltBackbone;

  /** It shares the schedule and the latent space of `model`. */
  constructor(
    readonly model: DiffusionModel,
    config: NoisyClassifierOptions,
    options: Omit<ModelOptions, 'classNames'> = {},
  ) {
    const { backbone, ...rest } = parseConfig(schema, config, 'classifier');
    const type = backbone.type ?? (model.latentShape.length === 1 ? 'mlp' : 'unet');
    this.#backbone = buildBackbone(
      { ...backbone, type },
      { inputShape: model.latentShape, outChannels: rest.numClasses, numLabels: 0 },
    );
    this.config = Object.freeze({ ...rest, backbone: this.#backbone.config });
    this.module = new Module(
      'classifier',
      this.#backbone.parameters,
      parseOptions(modelOptionsSchema, options, 'options'),
    );
  }

  /** The classifier that `save` wrote, for the model that it was trained beside. */
  static load(model: DiffusionModel, bytes: Uint8Array | ArrayBuffer): NoisyClassifier {
    const file = Checkpoint.from(bytes);
    const config = file.record('classifier', schema.optional());
    if (!config) throw new InputError(`${file.name} holds no classifier.`);
    return new NoisyClassifier(model, config, {
      weights: (module, { name, shape }) => file.values(`weights/${module}/${name}`, shape),
    });
  }

  logits(x: tf.Tensor, level: Level): tf.Tensor {
    return this.forward(this.module.samplingWeights, x, new Array<Level>(x.shape[0]).fill(level));
  }

  save(): Promise<Uint8Array> {
    return writeRecords(joinPieces, [this.module], { classifier: this.config }, { samplingOnly: true });
  }

  dispose(): void {
    this.module.dispose();
  }

  /** The logits with these weights. With `dropoutKeys` it is a training pass. */
  forward(weights: Weights, x: tf.Tensor, levels: readonly Level[], dropoutKeys?: readonly Key[]): tf.Tensor {
    const { model, config } = this;
    const scales = levels.map((level) => scalingAt(model.config.predictionType, level).input);
    const pass = weights.pass({ time: levels.map((level) => model.networkTime(level)) }, dropoutKeys);
    return tf.tidy(() =>
      tf.mean(
        tf.reshape(this.#backbone.forward(combine([scales, x]), pass), [
          levels.length,
          -1,
          config.numClasses,
        ]),
        1,
      ),
    );
  }
}

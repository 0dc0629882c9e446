import { combine, expectShape } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { Denoiser } from '@langevin/samplers';
import type { Level } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { ConditionalDenoiser, Guidance, GuidanceContext } from './guidance.js';

/** It must have been trained on noisy samples of the same schedule. */
export interface Classifier {
  /** [batch, classes], by ops that have gradients. */
  logits(x: tf.Tensor, level: Level): tf.Tensor;
}

export interface ClassifierGuidanceOptions {
  name?: string;
  /** An object with `logits`, or that function alone. */
  classifier: Classifier | Classifier['logits'];
  /** 0 is unguided, and 1 samples the class by Bayes' rule. */
  scale: number;
  /** The class to move toward. By default each sample's own label, on a conditional model. */
  classLabel?: number;
}

const schema = section({
  name: fields.name,
  classifier: z.custom<ClassifierGuidanceOptions['classifier']>(
    (value) => [value, (value as Classifier | undefined)?.logits].some((each) => typeof each === 'function'),
    'expected a function from x and its level to logits, or an object with logits(x, level).',
  ),
  scale: z.number().min(0),
  classLabel: z.int().min(0).optional(),
});

/** Below this α/σ the true gradient is all but 0, and dividing by α would only magnify the classifier's error. */
const FAINTEST_SIGNAL = 1e-3;

/** ε − w·σ·∇ log p(y | x) (Dhariwal and Nichol 2021), which adds w·σ²/α·∇ log p(y | x) to x0. */
export class ClassifierGuidance implements Guidance {
  readonly config: Readonly<ClassifierGuidanceOptions>;

  constructor(options: ClassifierGuidanceOptions) {
    this.config = Object.freeze(parseOptions(schema, options, 'guidance'));
  }

  get needsLabels(): boolean {
    return this.config.classLabel === undefined;
  }

  guide(denoiser: ConditionalDenoiser, { labels }: GuidanceContext = {}): Denoiser {
    const { classifier, scale, classLabel } = this.config;
    if (classLabel === undefined && !labels)
      throw new InputError('Classifier guidance on an unconditional model needs a classLabel.');
    const logLikelihood = (x: tf.Tensor, level: Level): tf.Tensor => {
      const logits = typeof classifier === 'function' ? classifier(x, level) : classifier.logits(x, level);
      expectShape("The classifier's logits", logits, [x.shape[0], null]);
      const [count, classes] = logits.shape as number[];
      const chosen = new Float32Array(count * classes);
      for (let sample = 0; sample < count; sample++) {
        const target = classLabel ?? (labels as number[])[sample];
        if (target >= classes)
          throw new InputError(
            `Unknown class ${target}. The classifier's classes run from 0 to ${classes - 1}.`,
          );
        chosen[sample * classes + target] = 1;
      }
      return tf.mul(tf.logSoftmax(logits), tf.tensor(chosen, logits.shape));
    };
    return (x, level) =>
      tf.tidy(() => {
        const denoised = denoiser(x, level, labels as number[]);
        if (scale === 0 || level.alpha < FAINTEST_SIGNAL * level.sigma) return { ...denoised };
        const { gradients } = valueAndGradients(() => logLikelihood(x, level), [x]);
        return {
          ...denoised,
          x0: combine([1, denoised.x0], [(scale * level.sigma ** 2) / level.alpha, gradients[0]]),
        };
      });
  }
}

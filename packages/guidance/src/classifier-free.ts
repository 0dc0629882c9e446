import { Conditioning } from '@langevin/backbones';
import { combine } from '@langevin/backend';
import { type Frozen, fields, InputError, parseConfig, refuse, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import type { Denoised, Denoiser } from '@langevin/samplers';
import type { Level, Schedule } from '@langevin/schedules';
import * as tf from '@tensorflow/tfjs-core';
import type { ConditionalDenoiser, Guidance, GuidanceContext } from './guidance.js';

const schema = section({
  name: fields.name,
  scale: z
    .number()
    .min(0)
    .describe('0 is unconditional, 1 is plain conditional, and more follows the class harder.'),
  unconditionalLabel: z.int().min(0).optional().describe("By default the model's null class."),
  rescale: z
    .number()
    .min(0)
    .max(1)
    .default(0)
    .describe('How far to restore the deviation of the unguided prediction.'),
  rescaleOf: z
    .enum(['sample', 'output'])
    .optional()
    .describe("What `rescale` acts on: the predicted clean sample, as by default, or the network's output."),
  interval: z
    .tuple([z.number(), z.number()])
    .readonly()
    .optional()
    .describe('Guides only where t is in [low, high].'),
  schedule: z
    .enum(['constant', 'linear', 'cosine'])
    .default('constant')
    .describe('The last two rise from 1 at pure noise to `scale` at the clean end.'),
}).superRefine(({ interval }, context) => {
  if (interval && interval[0] > interval[1]) refuse(context, 'interval', 'the lower time comes first.');
});

export type ClassifierFreeGuidanceOptions = z.input<typeof schema>;

function sampleDeviation(x: tf.Tensor): tf.Tensor {
  const axes = x.shape.slice(1).map((_, axis) => axis + 1);
  return tf.sqrt(tf.add(tf.moments(x, axes, true).variance, 1e-12));
}

/** free + w·(conditional − free), from one batched call (Ho and Salimans 2022). */
export class ClassifierFreeGuidance implements Guidance {
  readonly config: Frozen<z.output<typeof schema>>;

  constructor(options: ClassifierFreeGuidanceOptions) {
    this.config = parseConfig(schema, options, 'guidance');
  }

  guide(denoiser: ConditionalDenoiser, context: GuidanceContext): Denoiser {
    const { rescale, rescaleOf, interval } = this.config;
    const { labels, schedule, conditioning: given = new Conditioning(labels) } = context;
    const withheld = this.#withheld(given, context);
    if (this.config.schedule !== 'constant' && !schedule) {
      throw new InputError(
        `A ${this.config.schedule} guidance schedule needs the noise schedule. Give it as \`schedule\`.`,
      );
    }
    if (interval && schedule && (interval[0] > schedule.last.t || interval[1] < schedule.first.t)) {
      throw new InputError(
        `guidance.interval is [${interval.join(', ')}], but t runs from ${schedule.first.t} to ${schedule.last.t}.`,
      );
    }
    const skipAt = rescaleOf === 'output' ? context.skipAt : () => 0;
    if (!skipAt) throw new InputError("Rescaling the network's output needs a model, or `skipAt`.");
    const denoise = (x: tf.Tensor, level: Level, conditioning: Conditioning): Denoised =>
      denoiser(x, level, conditioning.labels as readonly number[], conditioning);
    return (x, level) =>
      tf.tidy(() => {
        const w = this.#scaleAt(level, schedule);
        if (w === 1) return { ...denoise(x, level, given) };
        if (w === 0 && rescale === 0) return { ...denoise(x, level, withheld) };
        const both = denoise(tf.concat([x, x]), level, given.join(withheld));
        const [conditional, free] = tf.split(both.x0, 2);
        let x0 = combine([w, conditional], [1 - w, free]);
        if (rescale > 0) {
          // Lin et al. 2024, eqs. 15 and 16.
          const [plain, guided] = [conditional, x0].map((each) => combine([1, each], [-skipAt(level), x]));
          const restored = tf.mul(guided, tf.div(sampleDeviation(plain), sampleDeviation(guided)));
          x0 = combine([1, x0], [rescale, restored], [-rescale, guided]);
        }
        return { x0, logVariance: both.logVariance && tf.split(both.logVariance, 2)[0] };
      });
  }

  /** What to move away from. */
  #withheld(given: Conditioning, context: GuidanceContext): Conditioning {
    const chosen = this.config.unconditionalLabel;
    if (chosen === undefined && context.unconditional) return context.unconditional;
    const label = chosen ?? context.unconditionalLabel;
    if (given.labels && label !== undefined) return given.withLabels(given.labels.map(() => label));
    if (given.labels)
      throw new InputError(
        'Classifier-free guidance needs a null class. Train with labelDropout above 0, or give unconditionalLabel.',
      );
    if (given.hasTensors && chosen === undefined)
      throw new InputError(
        'Classifier-free guidance needs a model that was trained with labelDropout above 0.',
      );
    throw new InputError(
      `Classifier-free guidance needs classes, but the model ${given.hasTensors ? 'has none' : 'is unconditional'}.`,
    );
  }

  #scaleAt({ t }: Level, noiseSchedule: Schedule | undefined): number {
    const { scale, interval, schedule } = this.config;
    if (interval && (t < interval[0] || t > interval[1])) return 1;
    if (schedule === 'constant' || !noiseSchedule) return scale;
    const done = 1 - t / noiseSchedule.last.t;
    return 1 + (scale - 1) * (schedule === 'linear' ? done : (1 - Math.cos(Math.PI * done)) / 2);
  }
}

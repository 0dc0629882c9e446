// From a model's config to its parts.
import { type BuiltBackbone, buildBackbone, Scope } from '@langevin/backbones';
import { decidesClipping, InputError, type ModelConfig, parsePart } from '@langevin/config';
import type { Schedule } from '@langevin/schedules';
import { type BuiltCodec, type CodecContext, codecs } from './codecs/codec.js';
import { autoencoderCodec } from './codecs/latent-space.js';
import { pixels } from './codecs/pixels.js';
import { Conditions } from './conditioners/conditions.js';
import { scheduleOf } from './process/levels.js';
import { checkSampling } from './sampling/plan.js';
import { Module } from './weights/module.js';

codecs.builtIn(pixels);
codecs.builtIn(autoencoderCodec);

interface Parts {
  /** With the defaults of each part filled in. */
  config: ModelConfig;
  schedule: Schedule;
  codec: BuiltCodec;
  latentShape: readonly number[];
  conditions: Conditions;
  backbone: BuiltBackbone;
  network: Module;
}

export function buildParts(config: ModelConfig, options: CodecContext['options']): Parts {
  const { inputShape, numClasses, labelDropout, learnSigma, clipDenoised, sampling = {} } = config;
  const schedule = scheduleOf(config.process);
  checkSampling(schedule, config);

  const kind = codecs.get(config.codec.type);
  const codecConfig = parsePart(kind.schema, config.codec, 'model.codec');
  const codec = kind.build(codecConfig, { inputShape, options });
  let conditions: Conditions | undefined;
  try {
    const { canClip = false } = codec;
    if (clipDenoised && !canClip)
      throw new InputError(
        'model.clipDenoised is true: latents do not lie in [-1, 1], so they are never clipped. Remove it.',
      );
    const latentShape = codec.latentShapeFor(inputShape);
    const scope = new Scope();
    conditions = new Conditions(config, { inputShape, latentShape, codec, numClasses, options }, scope);
    const backbone = buildBackbone(
      config.backbone,
      {
        inputShape: latentShape,
        outChannels: latentShape[latentShape.length - 1] * (learnSigma ? 2 : 1),
        numLabels: numClasses + (numClasses > 0 && labelDropout > 0 ? 1 : 0),
        condition: conditions.encodedShapes,
      },
      scope,
    );
    const clips = canClip && latentShape.length === 3;
    const complete = Object.freeze({
      ...config,
      codec: codecConfig,
      conditions: conditions.config,
      backbone: backbone.config,
      // Where clipping depends on the sampler, the default must not stand above the samplers' own values.
      ...(decidesClipping(sampling)
        ? { sampling: Object.freeze({ clipDenoised: clips, ...sampling }) }
        : { clipDenoised: clipDenoised ?? clips }),
    });
    const network = new Module('network', backbone.parameters, options);
    return { config: complete, schedule, codec, latentShape, conditions, backbone, network };
  } catch (error) {
    for (const module of [...(codec.modules ?? []), ...(conditions?.modules ?? [])]) module.dispose();
    throw error;
  }
}

// How a run is guided: by a second pass of the network, or by telling the network the scale.
import { InputError, warn } from '@langevin/config';
import {
  ClassifierFreeGuidance,
  type Guidance,
  type GuidanceFunction,
  guidanceFrom,
} from '@langevin/guidance';
import type { DenoisingModel } from '../denoising-model.js';

/** A scale of classifier-free guidance, a guidance of the caller's own, or nothing for the model's default. */
type Choice = number | Guidance | GuidanceFunction | undefined;

/** The scale at which a guidance moves away from the null class, or 1 if it does something else. */
export function scaleFromNullClass(guidance: Choice, nullLabel: number | undefined): number {
  if (typeof guidance === 'number') return guidance;
  if (!(guidance instanceof ClassifierFreeGuidance)) return 1;
  const { scale, unconditionalLabel = nullLabel } = guidance.config;
  return unconditionalLabel === nullLabel ? scale : 1;
}

/** What wraps the denoiser, if anything does. */
export function guidanceFor(
  { config, conditions }: DenoisingModel,
  { guidance: given, guidanceRescale: rescale }: { guidance?: Choice; guidanceRescale?: number },
): Guidance | undefined {
  const guidance = given ?? config.cfgScale;
  if (rescale && typeof guidance !== 'number')
    throw new InputError(
      'guidanceRescale needs a guidance that is a number. ClassifierFreeGuidance has its own rescale.',
    );
  const isBuiltIn = conditions.takes('guidance');
  if (isBuiltIn && typeof guidance !== 'number')
    throw new InputError('The model has its guidance built in, so guidance must be a number.');
  if (typeof guidance === 'function') return guidanceFrom(guidance);
  if (typeof guidance !== 'number') return guidance;
  const isTooLow = !isBuiltIn && guidance < (config.sampling?.minGuidance ?? 0);
  if (isTooLow) warn(`A guidance of ${guidance} is taken as 1, which is none, as is usual for this model.`);
  if (guidance === 1 || isBuiltIn || isTooLow) {
    if (rescale) warn('The guidance rescale has no effect, since there is no classifier-free guidance.');
    return undefined;
  }
  const interval = given === undefined ? (config.cfgInterval as [number, number] | undefined) : undefined;
  return new ClassifierFreeGuidance({ scale: guidance, interval, rescale, rescaleOf: 'output' });
}

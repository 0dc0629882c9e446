// From the flags of a command that samples to a model and the library's options.
import { InputError } from '@langevin/config';
import type { DiffusionModel, GenerateOptions } from '@langevin/models';
import { startEngine } from '../devices/engine.js';
import type { SamplingFlags } from '../flags/table.js';
import { announce } from '../terminal/progress.js';
import { controlsOf } from './controls.js';
import { loadLoras, lorasOf, warnOfFewSteps } from './loras.js';
import { downloading, loadModel } from './model.js';
import { readReferences } from './references.js';

export type RunOptions = Omit<GenerateOptions, 'nSamples' | 'shape' | 'noise' | 'labels'> & {
  labels?: string[];
};

/** A model to compute with and not to train, so its weights are frozen. */
export async function openModel(flags: SamplingFlags): Promise<DiffusionModel> {
  const { base, textEncoder, safetyChecker, weights } = flags;
  const loras = lorasOf(flags);
  warnOfFewSteps(flags);
  controlsOf(flags);
  await startEngine(flags);
  const model = await loadModel(flags.model, { frozen: true, base, textEncoder, safetyChecker, weights });
  await loadLoras(model, loras);
  return model;
}

/** The shape of one image. */
export function shapeOf({ config }: DiffusionModel, { size }: SamplingFlags): readonly number[] {
  if (size && config.inputShape.length !== 3) throw new InputError('--size needs a model of images.');
  return size ? [...size, config.inputShape[2]] : config.inputShape;
}

async function loadDecoder(source: string): Promise<GenerateOptions['decoder']> {
  const { loadAutoencoder } = await import('@langevin/diffusers/node');
  return downloading((watching) => loadAutoencoder(source, { frozen: true, ...watching }));
}

async function loadInversions(sources: readonly string[]): Promise<GenerateOptions['textualInversions']> {
  const { loadTextualInversion } = await import('@langevin/diffusers/node');
  return downloading((watching) =>
    Promise.all(sources.map((source) => loadTextualInversion(source, watching))),
  );
}

/** Each of `count` images takes one prompt and one negative prompt. */
export function warnOfUnusedPrompts(
  { prompt = [], negativePrompt = [] }: SamplingFlags,
  count: number,
): void {
  for (const [flag, { length }] of Object.entries({
    '--prompt': prompt,
    '--negative-prompt': negativePrompt,
  }))
    if (length > count)
      announce(
        `Warning: each image takes one ${flag}, so only ${count} of the ${length} will be used. Raise --n, or join them into one.`,
      );
}

export function withoutUnset<T extends object>(values: T): Partial<T> {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) as Partial<T>;
}

/** The options that the flags set, and no others. */
export async function runOptions(model: DiffusionModel, flags: SamplingFlags): Promise<RunOptions> {
  const { sampler, steps, spacing, shift, guidance, guidanceRescale, eta, temperature, batchSize, seed } =
    flags;
  return withoutUnset({
    ...{ sampler, steps, spacing, shift, guidance, guidanceRescale, eta, temperature, batchSize, seed },
    // A class's own name may have a comma in it.
    labels: flags.class?.flatMap((given) =>
      model.classNames?.includes(given) ? [given] : given.split(',').map((name) => name.trim()),
    ),
    firstSample: flags.firstSample,
    tile: flags.tile,
    references: flags.reference && (await readReferences(model, flags.reference)),
    prompts: flags.prompt,
    negativePrompts: flags.negativePrompt,
    weightedPrompts: flags.weightedPrompts || undefined,
    clipSkip: flags.clipSkip,
    textualInversions: flags.textualInversion && (await loadInversions(flags.textualInversion)),
    decoder: flags.decoder === undefined ? undefined : await loadDecoder(flags.decoder),
  });
}

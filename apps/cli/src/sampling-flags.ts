import { basename } from 'node:path';
import { InputError } from '@langevin/config';
import type { DiffusionModel, GenerateOptions } from '@langevin/models';
import { type EngineFlags, startEngine } from './engine.js';
import { isSameFile } from './inputs.js';
import { downloading, loadModel } from './load-model.js';

/** The flags of every command that reads a model and writes images. */
export interface SamplingFlags extends EngineFlags {
  out: string;
  class?: string[];
  condition?: string;
  prompt?: string[];
  negativePrompt?: string[];
  textEncoder?: string;
  decoder?: string;
  /** [height, width]. */
  size?: [number, number];
  sampler?: string;
  steps?: number;
  spacing?: 'uniform' | 'quadratic' | 'karras' | 'logsnr';
  guidance?: number;
  eta?: number;
  temperature?: number;
  batchSize?: number;
  seed?: number;
  lora?: string;
  loraScale?: number;
  safetyChecker?: boolean;
}

/** A model to compute with and not to train, so its weights are frozen. */
export async function openModel(
  path: string,
  flags: EngineFlags & Partial<SamplingFlags>,
): Promise<DiffusionModel> {
  const { lora, loraScale, out, textEncoder, safetyChecker } = flags;
  if (lora === undefined && loraScale !== undefined)
    throw new InputError(
      '--lora-scale needs --lora. To scale the adapters of a run, convert it --to lora first.',
    );
  if (lora !== undefined && isSameFile(lora, out))
    throw new InputError(`--out would replace the LoRA file ${lora}. Choose another.`);
  await startEngine(flags);
  const model = await loadModel(path, { frozen: true, textEncoder, safetyChecker });
  if (lora !== undefined) {
    const { loadLoraFile } = await import('@langevin/diffusers/node');
    await loadLoraFile(model, lora, { scale: loraScale });
  }
  return model;
}

/** The shape of one image. */
export function shapeOf(
  { config: { inputShape } }: DiffusionModel,
  { size }: SamplingFlags,
): readonly number[] {
  if (size && inputShape.length !== 3) throw new InputError('--size needs a model of images.');
  return size ? [...size, inputShape[2]] : inputShape;
}

export async function decoderOption({
  decoder: source,
}: SamplingFlags): Promise<Pick<GenerateOptions, 'decoder'>> {
  if (source === undefined) return {};
  const { loadAutoencoder } = await import('@langevin/diffusers/node');
  return { decoder: await downloading((watching) => loadAutoencoder(source, { frozen: true, ...watching })) };
}

export function classesOf(model: DiffusionModel, flags: SamplingFlags): string[] | undefined {
  // A class's own name may have a comma in it.
  return flags.class?.flatMap((given) =>
    model.classNames?.includes(given) ? [given] : given.split(',').map((name) => name.trim()),
  );
}

/** The options that the flags set, and no others. */
export function runOptions(
  model: DiffusionModel,
  flags: SamplingFlags,
): Omit<GenerateOptions, 'nSamples' | 'shape' | 'noise' | 'labels'> & { labels?: string[] } {
  const { sampler, steps, spacing, guidance, eta, temperature, batchSize, seed } = flags;
  const options = {
    labels: classesOf(model, flags),
    prompts: flags.prompt,
    negativePrompts: flags.negativePrompt,
    sampler,
    steps,
    spacing,
    guidance,
    eta,
    temperature,
    batchSize,
    seed,
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

/** The LoRA flags as a noise file records them. */
export const loraWords = ({ lora, loraScale = 1 }: SamplingFlags): string =>
  lora === undefined ? 'no --lora' : `--lora ${basename(lora)} at scale ${loraScale}`;

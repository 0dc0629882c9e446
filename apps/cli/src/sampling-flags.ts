import { basename } from 'node:path';
import { InputError } from '@langevin/config';
import type { DiffusionModel, GenerateOptions } from '@langevin/models';
import { type EngineFlags, startEngine } from './engine.js';
import { isSameFile } from './inputs.js';
import { loadModel } from './load-model.js';

/** The flags of every command that reads a model and writes images. */
export interface SamplingFlags extends EngineFlags {
  out: string;
  class?: string;
  condition?: string;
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
}

/** A model to compute with and not to train, so its weights are frozen. */
export async function openModel(
  path: string,
  flags: EngineFlags & Partial<SamplingFlags>,
): Promise<DiffusionModel> {
  const { lora, loraScale, out } = flags;
  if (lora === undefined && loraScale !== undefined)
    throw new InputError(
      '--lora-scale needs --lora. To scale the adapters of a run, convert it --to lora first.',
    );
  if (lora !== undefined && isSameFile(lora, out))
    throw new InputError(`--out would replace the LoRA file ${lora}. Choose another.`);
  await startEngine(flags);
  const model = await loadModel(path, { frozen: true });
  if (lora !== undefined) {
    const { loadLoraFile } = await import('@langevin/diffusers/node');
    await loadLoraFile(model, lora, { scale: loraScale });
  }
  return model;
}

export function classesOf(model: DiffusionModel, flags: SamplingFlags): string[] | undefined {
  if (flags.class === undefined) return undefined;
  // A class's own name may have a comma in it.
  return model.classNames?.includes(flags.class)
    ? [flags.class]
    : flags.class.split(',').map((name) => name.trim());
}

/** The options that the flags set, and no others. */
export function runOptions(
  model: DiffusionModel,
  flags: SamplingFlags,
): Omit<GenerateOptions, 'nSamples' | 'shape' | 'noise' | 'labels'> & { labels?: string[] } {
  const { sampler, steps, spacing, guidance, eta, temperature, batchSize, seed } = flags;
  const options = {
    labels: classesOf(model, flags),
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

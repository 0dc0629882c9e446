// What `invert` records in its noise file, and how `sample` finds the way back to the images from that.
import { InputError } from '@langevin/config';
import { type DiffusionModel, type GenerateOptions, inversionDefaults } from '@langevin/models';
import * as z from 'zod';
import type { SamplingFlags } from '../flags/table.js';
import { announce } from '../terminal/progress.js';
import { readTensor, withTensors } from './images.js';
import { loraWords } from './loras.js';
import { shortName } from './short-name.js';

const inversionSchema = z.object({
  steps: z.int().optional(),
  spacing: z.enum(['uniform', 'quadratic', 'karras', 'logsnr']).optional(),
  shift: z.number().optional(),
  guidance: z.number().optional(),
  shape: z.array(z.int()).optional(),
  labels: z.array(z.string()).optional(),
  prompts: z.array(z.string()).optional(),
  negativePrompts: z.array(z.string()).optional(),
  weightedPrompts: z.boolean().optional(),
  clipSkip: z.int().optional(),
});

/** The flags that name files. A record cannot stand in for those, so it only says what they were. */
const FILE_FLAGS = {
  lora: {
    flag: '--lora',
    wordsOf: loraWords,
    otherwise: ', or with --lora-scale 0 to draw without it',
  },
  textualInversion: {
    flag: '--textual-inversion',
    wordsOf: ({ textualInversion = [] }: SamplingFlags): string =>
      textualInversion.map((source) => `--textual-inversion ${shortName(source)}`).join(' and '),
    otherwise: '',
  },
};
const KEYS = Object.keys(FILE_FLAGS) as (keyof typeof FILE_FLAGS)[];

const givenKeys = (flags: SamplingFlags): typeof KEYS => KEYS.filter((key) => flags[key]);

export const inversionRecord = (options: object, flags: SamplingFlags): Record<string, string> => ({
  inversion: JSON.stringify(inversionSchema.parse(options)),
  ...Object.fromEntries(givenKeys(flags).map((key) => [key, FILE_FLAGS[key].wordsOf(flags)])),
});

export const flagsToRepeat = (flags: SamplingFlags): string[] => [
  ...(flags.condition ? ['--condition'] : []),
  ...givenKeys(flags).map((key) => FILE_FLAGS[key].flag),
];

/** The starting noise. If `invert` wrote it, the defaults become those that lead back to its images. */
export function noiseOptions(model: DiffusionModel, path: string, flags: SamplingFlags): GenerateOptions {
  const [noise, metadata] = [readTensor(path, 'noise'), withTensors(path, (file) => file.metadata)];
  if (metadata.inversion === undefined) return { noise };
  for (const key of KEYS) {
    const { flag, wordsOf, otherwise } = FILE_FLAGS[key];
    const [inverted, given] = [metadata[key], flags[key] && wordsOf(flags)];
    if (inverted !== undefined && given === undefined)
      throw new InputError(`${path} was inverted with ${inverted}. Give that again${otherwise}.`);
    if (inverted !== given)
      announce(
        `Warning: ${path} was inverted with ${inverted ?? `no ${flag}`}, so ${given} will not give its images back.`,
      );
  }
  try {
    return { ...inversionDefaults(model), ...inversionSchema.parse(JSON.parse(metadata.inversion)), noise };
  } catch {
    throw new InputError(`${path} is damaged: its "inversion" record cannot be read.`);
  }
}

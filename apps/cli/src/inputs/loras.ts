// The flags --lora and --lora-scale.
import { InputError } from '@langevin/config';
import type { DiffusionModel } from '@langevin/models';
import type { SamplingFlags } from '../flags/table.js';
import { isSameFile } from '../outputs/paths.js';
import { announce } from '../terminal/progress.js';
import { downloading } from './model.js';
import { shortName } from './short-name.js';

/** Each LoRA with its scale. It refuses flags that do not go together, so call it before the model is loaded. */
export function lorasOf({ lora = [], loraScale, out }: SamplingFlags): { source: string; scale: number }[] {
  if (loraScale && lora.length === 0)
    throw new InputError(
      '--lora-scale needs --lora. To scale the adapters of a run, convert it --to lora first.',
    );
  if (loraScale && loraScale.length !== lora.length)
    throw new InputError(
      `There are ${lora.length} of --lora and ${loraScale.length} of --lora-scale. Give one scale for each LoRA, in the same order, or none.`,
    );
  const replaced = lora.find((source) => isSameFile(source, out));
  if (replaced) throw new InputError(`--out would replace the LoRA file ${replaced}. Choose another.`);
  return lora.map((source, index) => ({ source, scale: loraScale?.[index] ?? 1 }));
}

/** LoRAs that distil a model for a few steps, by their names, and the flags that each needs. */
const FEW_STEPS: readonly [name: RegExp, flags: string][] = [
  [/lightning.([1248])step/i, '--steps $1 --guidance 1 --spacing uniform'],
  [/\blcm.lora/i, '--sampler lcm --steps 4 --guidance 1'],
];

/** Such a LoRA draws burnt pictures at its base model's settings. */
export function warnOfFewSteps({ lora = [], steps }: SamplingFlags): void {
  for (const name of steps === undefined ? lora.map(shortName) : []) {
    const [pattern, flags] = FEW_STEPS.find(([each]) => each.test(name)) ?? [];
    if (pattern && flags)
      announce(
        `Warning: ${name} is made for a few steps. Give ${pattern.exec(name)?.[0].replace(pattern, flags)}.`,
      );
  }
}

export async function loadLoras(model: DiffusionModel, loras: ReturnType<typeof lorasOf>): Promise<void> {
  if (loras.length === 0) return;
  const { setLoras } = await import('@langevin/diffusers/node');
  await downloading((watching) => setLoras(model, loras, watching));
}

/** The flags as a file that was drawn with them records them. */
export const loraWords = (flags: SamplingFlags): string =>
  lorasOf(flags)
    .map(({ source, scale }) => `--lora ${shortName(source)} at scale ${scale}`)
    .join(' and ');

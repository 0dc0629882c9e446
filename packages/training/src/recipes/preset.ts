// What a row of the table of defaults is, and how rows fill in a config.
import {
  type DiTBackboneConfig,
  type TrainingOptions,
  type UNetConfig,
  withDefaults,
} from '@langevin/config';
import type { ModelConfig } from '@langevin/models';

export type Section = Readonly<Record<string, unknown>>;

type Under<Prefix extends string, T> = { [Key in keyof T & string as `${Prefix}.${Key}`]: T[Key] };

/** What a preset may set, by its path in a recipe. */
type Settings = Under<'model', ModelConfig> &
  Under<'model.backbone', UNetConfig & Omit<DiTBackboneConfig, keyof UNetConfig>> &
  Under<'model.codec.encoder', { hiddenDims: unknown[]; midAttention: boolean }> &
  Under<'trainer', TrainingOptions> &
  Under<'fit', { steps: number; batchSize: number }> &
  Under<'fit.augment', { flip: boolean; zoom: number }> & { validationSize: number };

/** A value that depends on the run. `rule` says how, for the manual. */
interface Rule<Facts, Value> {
  readonly rule: string;
  of(facts: Facts): Value;
}

export interface Preset<Facts> {
  /** `applies`, in words. */
  readonly when: string;
  applies(facts: Facts): unknown;
  readonly set: { readonly [Path in keyof Settings]?: Settings[Path] | Rule<Facts, Settings[Path]> };
}

/** Fills in `draft` row by row, so the first row to set a key wins, and each row sees what those above it have set. */
export function applyPresets<Facts>(presets: readonly Preset<Facts>[], draft: Facts): Facts {
  let facts = draft;
  for (const { applies, set } of presets) {
    if (!applies(facts)) continue;
    for (const [path, setting] of Object.entries(set)) {
      const value = (setting as Partial<Rule<Facts, unknown>>).of?.(facts) ?? setting;
      facts = withDefaults(
        facts,
        path.split('.').reduceRight((inner, key) => ({ [key]: inner }), value),
      );
    }
  }
  return facts;
}

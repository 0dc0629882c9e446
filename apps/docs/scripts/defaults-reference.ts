// The table of what a recipe chooses, from the presets themselves.
import { presets } from '@langevin/training';

const INTRODUCTION =
  'Where your config is silent, `langevin train` and [`recipe`](hyperparameters.md#recipes) take each key from the first row that applies and sets it. A key that no row sets has [the default of the library](configs.md). In a config file, the keys of `trainer` and `fit` go under `training`.';

const inWords = (setting: unknown): string =>
  (setting as { rule?: string }).rule ?? `\`${JSON.stringify(setting)}\``;

export function defaultsReference(): string {
  const rows = presets.flatMap(({ when, set }) =>
    Object.entries(set).map(
      ([key, setting], index) => `| ${index === 0 ? when : ''} | \`${key}\` | ${inWords(setting)} |`,
    ),
  );
  return ['# Defaults', '', INTRODUCTION, '', '| for | key | default |', '|---|---|---|', ...rows].join('\n');
}

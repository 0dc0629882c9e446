import { fileURLToPath } from 'node:url';
import { inputShapeSchema, parseOptions } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { openDataset } from '@langevin/data/node';

const BUILT_IN = fileURLToPath(new URL('../data/fashion-mnist', import.meta.url));

/** What `--data` names, at the config's `inputShape` if it has one. */
export function openData(path: string | undefined, inputShape?: unknown): Promise<Dataset> {
  const shape = parseOptions(inputShapeSchema.optional(), inputShape, 'model.inputShape');
  return openDataset(path ?? BUILT_IN, { shape });
}

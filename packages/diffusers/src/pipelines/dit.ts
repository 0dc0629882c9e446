import type { Json } from '@langevin/hub';
import * as z from 'zod';
import { readDit } from '../networks/dit.js';
import { readScheduler } from '../schedulers/config.js';
import type { Pipeline } from './pipeline.js';

/** For each class, the names that `id2label` lists between commas. */
export function readSynonyms(index: Json | undefined, numClasses: number): string[][] | undefined {
  const labels = z.record(z.string(), z.string()).safeParse(index?.id2label).data;
  const namesOf = (label: number): string[] =>
    (labels?.[label] ?? String(label)).split(',').map((name) => name.trim());
  return labels && Array.from({ length: numClasses }, (_, label) => namesOf(label));
}

/** A DiT has a null class, and its pipeline guides by 4. */
export const DIT_PIPELINE: Pipeline = {
  network: 'transformer',
  autoencoder: 'vae',
  networkClasses: ['DiTTransformer2DModel', 'Transformer2DModel'],
  readNetwork: readDit,
  config: ({ index, network, scheduler }) => ({
    ...readScheduler(scheduler, network),
    type: 'dit',
    numClasses: network.numLabels - 1,
    classNames: readSynonyms(index, network.numLabels - 1)?.map(([name]) => name),
    labelDropout: 0.1,
    cfgScale: 4,
  }),
};

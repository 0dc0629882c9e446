// Trains from 100,000 image files and from memory, in turn: npm run bench:streaming
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { type Dataset, toPictures } from '@langevin/data';
import { encodePng, imageFolder, openDataset } from '@langevin/data/node';
import { DDPMModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { describeRatios } from './statistics.js';

const FILES = 100_000;
const [ROUNDS, STEPS] = [9, 20];

await useBackend(wasm());
const inMemory = await openDataset('apps/cli/data/fashion-mnist');
const { shape } = inMemory;
const { values } = await inMemory.read([...Array(1000).keys()]);
const pngs = await Promise.all((await toPictures(tf.tensor(values, [1000, ...shape]))).map(encodePng));

const root = mkdtempSync(join(tmpdir(), 'langevin-'));
try {
  for (let label = 0; label < 10; label++) mkdirSync(join(root, String(label)));
  for (let index = 0; index < FILES; index++)
    writeFileSync(join(root, String(index % 10), `${index}.png`), pngs[index % pngs.length]);
  const opening = performance.now();
  // With no cache every image is decoded when it is needed, as in a first epoch.
  const onDisk = await imageFolder(root, { shape, cacheBytes: 0 });
  console.log(`Opened ${onDisk.size} files in ${((performance.now() - opening) / 1000).toFixed(1)} s`);

  const timer = (dataset: Dataset): (() => Promise<number>) => {
    const trainer = new DiffusionTrainer(
      new DDPMModel({ inputShape: shape, numClasses: 10, backbone: { hiddenDims: [16, 32, 32] } }),
    );
    return async () => {
      const started = performance.now();
      await trainer.fit(dataset, { steps: STEPS });
      return performance.now() - started;
    };
  };
  const [memory, disk] = [inMemory, onDisk].map(timer);
  const ratios: number[] = [];
  for (let round = 0; round <= ROUNDS; round++) ratios.push((await memory()) / (await disk()));
  console.log(`Speed from files over speed from memory: ${describeRatios(ratios.slice(1))}`);
  console.log(`Peak memory: ${(process.resourceUsage().maxRSS / 1000).toFixed(0)} MB`);
} finally {
  rmSync(root, { recursive: true });
}

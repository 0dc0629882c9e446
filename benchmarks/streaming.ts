// Trains from 100,000 image files and from memory, in turn: npm run bench:streaming
import { linkSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { type Dataset, fromTensors, toPictures } from '@langevin/data';
import { imageFolder, openDataset } from '@langevin/data/node';
import { DDPMModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import sharp from 'sharp';
import { describeRatios } from './statistics.js';

const [FILES, DISTINCT, ROUNDS] = [100_000, 500, 25];

interface Case {
  format: 'png' | 'jpeg';
  /** Of the files. */
  side: number;
  shape: number[];
  hiddenDims: number[];
  steps: number;
}

const CASES: Case[] = [
  { format: 'png', side: 28, shape: [28, 28, 1], hiddenDims: [16, 32, 32], steps: 10 },
  { format: 'jpeg', side: 28, shape: [28, 28, 1], hiddenDims: [16, 32, 32], steps: 10 },
  { format: 'jpeg', side: 256, shape: [64, 64, 3], hiddenDims: [32, 64, 128], steps: 1 },
];

async function writeFiles(root: string, { format, side, shape }: Case): Promise<void> {
  const clothes = await openDataset('apps/cli/data/fashion-mnist');
  const { values } = await clothes.read([...Array(DISTINCT).keys()]);
  const pictures = await toPictures(tf.tensor(values, [DISTINCT, ...clothes.shape]));
  const pathOf = (index: number): string => join(root, String(index % 10), `${index}.${format}`);
  for (let label = 0; label < 10; label++) mkdirSync(join(root, String(label)));
  for (const [index, { data, height, width }] of pictures.entries()) {
    await sharp(data, { raw: { height, width, channels: 1 } })
      .resize(side)
      .toColourspace(shape[2] === 1 ? 'b-w' : 'srgb')
      .toFile(pathOf(index));
  }
  for (let index = DISTINCT; index < FILES; index++) linkSync(pathOf(index % DISTINCT), pathOf(index));
}

async function compare(root: string, { shape, hiddenDims, steps }: Case): Promise<string> {
  // With no cache every image is decoded when it is needed, as in a first epoch.
  const onDisk = await imageFolder(root, { shape, cacheBytes: 0 });
  const { values, labels } = await onDisk.read(
    Array.from({ length: DISTINCT }, (_, index) => (index * FILES) / DISTINCT),
  );
  const inMemory = await fromTensors(tf.tensor(values, [DISTINCT, ...shape]), { labels });
  const [memory, disk] = [inMemory, onDisk].map((dataset: Dataset) => {
    const trainer = new DiffusionTrainer(
      new DDPMModel({ inputShape: shape, numClasses: 10, backbone: { hiddenDims } }),
    );
    return async (): Promise<number> => {
      const started = performance.now();
      await trainer.fit(dataset, { steps });
      return performance.now() - started;
    };
  });
  const ratios: number[] = [];
  for (let round = 0; round <= ROUNDS; round++) ratios.push((await memory()) / (await disk()));
  return describeRatios(ratios.slice(1));
}

await useBackend(wasm());
console.log(
  '| files | trained at | UNet | speed over that from memory | peak MB so far |\n|---|---|---|---|---|',
);
for (const each of CASES) {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  try {
    await writeFiles(root, each);
    const cells = [
      `${each.side}×${each.side} ${each.format.toUpperCase()}`,
      each.shape.join('×'),
      each.hiddenDims.join(', '),
      await compare(root, each),
      (process.resourceUsage().maxRSS / 1000).toFixed(0),
    ];
    console.log(`| ${cells.join(' | ')} |`);
  } finally {
    rmSync(root, { recursive: true });
  }
}

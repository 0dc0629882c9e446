// What `train --minutes` draws, and how near that is to the data:
// npm run bench:pictures -- [--data FOLDER | --set openmoji] [--side N] [--minutes 10] [--pixels] [--run RUN]
// --pixels trains without prior knowledge. --run judges a run that exists, and trains nothing.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { useBackend } from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import { wasm } from '@langevin/backend-wasm';
import { lookUp } from '@langevin/config';
import { openDataset, writeImage } from '@langevin/data/node';
import { loadModelFile } from '@langevin/models/node';
import { CACHE } from '../scripts/data-package.js';
import { ICON_SETS, iconFolder } from '../scripts/icon-sets.js';
import { judgeOn } from './judge.js';

const SAMPLES = 200;

const { values: flags } = parseArgs({
  options: {
    data: { type: 'string' },
    set: { type: 'string' },
    side: { type: 'string' },
    minutes: { type: 'string', default: '10' },
    pixels: { type: 'boolean' },
    run: { type: 'string' },
  },
});
if (flags.data && flags.set) throw new Error('Give either --data or --set.');
const { set = 'openmoji', side, minutes, pixels } = flags;
lookUp(ICON_SETS, set, 'set');
const data = flags.data ?? (await iconFolder(set, Number(side ?? 32)));
const run = flags.run ?? join(CACHE, `${basename(resolve(data))}-${pixels ? 'pixels' : 'timed'}`);

/** Returns the seconds that the whole command took. */
function train(): number {
  const words = ['train', '--data', data, '--out', run, '--overwrite', '--minutes', minutes];
  if (side) words.push('--size', side);
  if (pixels) {
    mkdirSync(CACHE, { recursive: true });
    writeFileSync(`${run}.yaml`, 'model: { codec: { type: pixels } }');
    words.push('--config', `${run}.yaml`);
  }
  const started = performance.now();
  execFileSync(process.execPath, ['apps/cli/bin/langevin.js', ...words], { stdio: ['ignore', 2, 2] });
  return Math.round((performance.now() - started) / 1000);
}

const seconds = flags.run ? undefined : train();
const steps = readFileSync(join(run, 'metrics.jsonl'), 'utf8').trim().split('\n').length;
await useBackend(cpu(), wasm());
const model = await loadModelFile(join(run, 'checkpoint.safetensors'));
const judge = await judgeOn(await openDataset(data, { shape: model.config.inputShape }));
const samples = await model.generate({ nSamples: SAMPLES });
const grid = join(CACHE, `${basename(resolve(run))}.png`);
await writeImage(grid, samples, { columns: 20 });
console.log({ run, grid, steps, seconds, ...(await judge(samples)) });

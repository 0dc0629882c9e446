// What `train --minutes` draws, judged on DINOv2 features:
// npm run bench:pictures -- [--set openmoji] [--side 32] [--minutes 10] [--baseline CHECKOUT]
// With --baseline it judges the defaults of another built checkout instead, at the steps that it takes in that time.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { lookUp } from '@langevin/config';
import { CACHE } from '../scripts/data-package.js';
import { ICON_SETS, iconFolder } from '../scripts/icon-sets.js';

const { values } = parseArgs({
  options: {
    set: { type: 'string', default: 'openmoji' },
    side: { type: 'string', default: '32' },
    minutes: { type: 'string', default: '10' },
    samples: { type: 'string', default: '270' },
    baseline: { type: 'string' },
  },
});
const { set, side, minutes, samples, baseline } = values;
lookUp(ICON_SETS, set, 'set');
const data = await iconFolder(set, Number(side));
const run = join(CACHE, `${set}-${side}-${baseline ? 'baseline' : 'timed'}`);
const BIN = 'apps/cli/bin/langevin.js';
const TRAIN = ['train', '--data', data, '--out', run];
const langevin = (...words: string[]): string =>
  execFileSync(process.execPath, [BIN, ...words], { encoding: 'utf8', stdio: ['ignore', 'pipe', 2] });
const rows = (): { imagesPerSecond: number }[] =>
  readFileSync(join(run, 'metrics.jsonl'), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

/** It is stopped during its warm-up, which is the same in any long run. The newer code then resumes it, faster. */
function baselineSteps(checkout: string): number {
  spawnSync(process.execPath, [join(checkout, BIN), ...TRAIN, '--overwrite'], {
    timeout: 20_000,
    killSignal: 'SIGINT',
    stdio: ['ignore', 2, 2],
  });
  const rates = rows()
    .map(({ imagesPerSecond }) => imagesPerSecond)
    .slice(rows().length >> 1);
  return Math.round((60 * Number(minutes) * rates.toSorted((a, b) => a - b)[rates.length >> 1]) / 16);
}

const started = performance.now();
if (baseline) langevin(...TRAIN, '--resume', '--steps', String(baselineSteps(baseline)));
else langevin(...TRAIN, '--overwrite', '--minutes', minutes);
const seconds = baseline ? undefined : Math.round((performance.now() - started) / 1000);
const figures = langevin(
  'eval',
  run,
  '--features',
  'dinov2',
  '--n',
  samples,
  '--max-real',
  '500',
  '--out',
  `${run}-nearest.png`,
);
console.log({ run, steps: rows().length, seconds, ...JSON.parse(figures) });

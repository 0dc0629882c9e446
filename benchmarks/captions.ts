// Whether `train --text-encoder` learns to compose: it is asked for pairings of colour and shape that it never saw.
// npm run bench:captions -- [--set few|plain|rich|openmoji|twemoji] [--minutes 8 | --untimed] [--text-encoder MODEL]
// No rule can judge the icons, so for those it only trains.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { useBackend } from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import { wasm } from '@langevin/backend-wasm';
import { lookUp } from '@langevin/config';
import { imageGrid, toPictures } from '@langevin/data';
import { encodePng } from '@langevin/data/node';
import { loadModelFile } from '@langevin/models/node';
import { loadTextEncoderFor } from '@langevin/text/node';
import { CACHE } from '../scripts/data-package.js';
import { ICON_SETS, iconFolder } from '../scripts/icon-sets.js';
import { draw, judge, type Scene, SHAPE_SETS, type ShapeSet, SIDE, scenesOf } from './shapes.js';

const { values } = parseArgs({
  options: {
    set: { type: 'string', default: 'rich' },
    minutes: { type: 'string', default: '8' },
    untimed: { type: 'boolean', default: false },
    'text-encoder': { type: 'string', default: 'google-t5/t5-small' },
  },
});
const { set, minutes, untimed } = values;
lookUp({ ...SHAPE_SETS, ...ICON_SETS }, set, 'set');
const [IMAGES, SAMPLES] = [2000, 240];
const run = join(CACHE, `${set}-captions-${untimed ? 'untimed' : 'timed'}`);

/** Picture i shows scene i mod k, and each round of the scenes has the next phrasing. */
const captionAt = ({ phrasings }: ShapeSet, scenes: Scene[], index: number): string =>
  phrasings[Math.floor(index / scenes.length) % phrasings.length](scenes[index % scenes.length]);

async function shapeFolder(shapes: ShapeSet): Promise<string> {
  const [folder, { seen }] = [join(CACHE, `shapes-${set}`), scenesOf(shapes)];
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const rows: string[] = [];
  for (let index = 0; index < IMAGES; index++) {
    const data = draw(seen[index % seen.length], index);
    writeFileSync(
      join(folder, `${index}.png`),
      await encodePng({ data, height: SIDE, width: SIDE, channels: 3 }),
    );
    rows.push(JSON.stringify({ file_name: `${index}.png`, text: captionAt(shapes, seen, index) }));
  }
  writeFileSync(join(folder, 'metadata.jsonl'), rows.join('\n'));
  return folder;
}

async function marksOf(shapes: ShapeSet): Promise<object> {
  await useBackend(cpu(), wasm());
  const model = await loadModelFile(run);
  await loadTextEncoderFor(model);
  const { seen, heldOut } = scenesOf(shapes);
  const all = [...seen, ...heldOut];
  const real = Array.from({ length: IMAGES }, (_, index) => draw(all[index % all.length], IMAGES + index));
  // The rule must pass real pictures, and fail them under another scene's words.
  const marks: Record<string, unknown> = {
    real: judge(real, all).all,
    realMislabelled: judge(real.slice(1), all).all,
  };
  for (const [name, scenes] of Object.entries({ seen, heldOut })) {
    const prompts = Array.from({ length: SAMPLES }, (_, index) => captionAt(shapes, scenes, index));
    const images = await model.generate({ nSamples: SAMPLES, prompts });
    writeFileSync(`${run}-${name}.png`, await encodePng(await imageGrid(images, { columns: 20, gap: 1 })));
    marks[name] = judge(
      (await toPictures(images)).map(({ data }) => data),
      scenes,
    );
  }
  return marks;
}

const shapes: ShapeSet | undefined = SHAPE_SETS[set];
const data = shapes ? await shapeFolder(shapes) : await iconFolder(set, SIDE, true);
const flags = ['--data', data, '--out', run, '--overwrite', '--text-encoder', values['text-encoder']];
const started = performance.now();
execFileSync(
  process.execPath,
  ['apps/cli/bin/langevin.js', 'train', ...flags, ...(untimed ? [] : ['--minutes', minutes])],
  { stdio: ['ignore', 2, 2] },
);
const seconds = Math.round((performance.now() - started) / 1000);
const steps = readFileSync(join(run, 'metrics.jsonl'), 'utf8').trim().split('\n').length;
console.log({ run, steps, seconds, ...(shapes && (await marksOf(shapes))) });

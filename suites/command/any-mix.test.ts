// Models whose parts no family joins, written in YAML and taken through the commands.
import { copyFileSync, cpSync, mkdirSync } from 'node:fs';
import { readSafetensors } from '@langevin/files';
import sharp from 'sharp';
import { beforeAll, describe, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, read, write, writePairs, succeeds, refuses, tensor, rows } = workspace();
const TRAINING = 'batchSize: 4, steps: 6, learningRateSchedule: constant, warmupSteps: 0, learningRate: 0.02';
const run = (line) => succeeds(`${line} --backend wasm`);
const losses = (folder) => rows(folder).map(({ loss }) => loss);
const configOf = (folder) =>
  JSON.parse(readSafetensors(read(`${folder}/checkpoint.safetensors`)).metadata.model);
const drawn = async (line) => {
  await run(`${line} --out x.safetensors`);
  return tensor('x.safetensors');
};

beforeAll(async () => {
  await writePairs();
  const raw = { width: 8, height: 8, channels: 1 };
  const bytes = (value) => Uint8Array.from({ length: 64 }, (_, pixel) => value(pixel));
  await sharp(
    bytes((pixel) => 3 * pixel),
    { raw },
  ).toFile(path('ramp.png'));
  await sharp(
    bytes((pixel) => (pixel < 32 ? 0 : 255)),
    { raw },
  ).toFile(path('mask.png'));
});

describe.each([
  ['unet', 'hiddenDims: [4]'],
  ['dit', 'patchSize: 2, hiddenSize: 8, depth: 1, numHeads: 1'],
])('a flow model on latents, with a %s', (type, keys) => {
  const train = `train --data data --config ${type}.yaml`;

  beforeAll(async () => {
    write(
      `${type}.yaml`,
      `model:
  process: { type: flow }
  codec: { type: autoencoder, encoder: { hiddenDims: [4, 4], latentDim: 2 } }
  backbone: { type: ${type}, ${keys} }
  numInferenceSteps: 3
training: { ${TRAINING}, autoencoderSteps: 2 }`,
    );
    await run(`${train} --out ${type}`);
  });

  test('trains its autoencoder and then its network, and resumes to the same losses', async () => {
    expect(configOf(type)).toMatchObject({
      process: { type: 'flow' },
      codec: { type: 'autoencoder' },
      backbone: { type },
    });
    expect(rows(type).map(({ stage }) => stage === 'autoencoder')).toEqual([
      true,
      true,
      false,
      false,
      false,
      false,
    ]);
    await run(`${train} --out ${type}-halves --steps 3`);
    await run(`${train} --out ${type}-halves --resume`);
    expect(losses(`${type}-halves`)).toEqual(losses(type));
  });

  test('samples, edits and inpaints', async () => {
    expect((await drawn(`sample ${type} --n 2 --class light`)).shape).toEqual([2, 8, 8, 1]);
    expect((await drawn(`edit ${type} --image ramp.png --strength 0.7`)).shape).toEqual([1, 8, 8, 1]);
    const { values } = await drawn(`inpaint ${type} --image ramp.png --mask mask.png`);
    const isKept = [...values].map((value, pixel) => Math.round(127.5 * (value + 1)) === 3 * pixel);
    expect([isKept.slice(0, 32).every(Boolean), isKept.slice(32).every(Boolean)]).toEqual([true, false]);
  });
});

describe('a model with two condition images', () => {
  const both = (small, guide) => `--condition small=${small} --condition guide=${guide}`;
  const train = `train --data sharp ${both('small', 'guides')} --config two.yaml`;

  beforeAll(async () => {
    cpSync(path('sharp'), path('guides'), { recursive: true });
    write(
      'two.yaml',
      `model: { backbone: { hiddenDims: [4] }, numInferenceSteps: 2 }\ntraining: { ${TRAINING} }`,
    );
    await run(`${train} --out two`);
  });

  test('takes their shapes from the files, shows both, and resumes with no flag', async () => {
    expect(configOf('two').conditions).toMatchObject({
      small: { shape: [2, 2, 1] },
      guide: { shape: [8, 8, 3] },
    });
    // Two conditions, the result and the truth.
    expect((await sharp(path('two/samples.png')).metadata()).width % 32).toBe(0);
    await run(`${train} --out halves --steps 3`);
    await run('train --out halves --resume --steps 6');
    expect(losses('halves')).toEqual(losses('two'));
  });

  test('draws from each of them', async () => {
    const from = async (small, guide) =>
      (await drawn(`sample two ${both(`small/${small}.png`, `guides/${guide}.png`)}`)).values;
    const first = await from('00000', '00000');
    expect(await from('00023', '00000')).not.toEqual(first);
    expect(await from('00000', '00023')).not.toEqual(first);
    const pair = both('small/00003.png', 'guides/00003.png');
    expect((await drawn(`edit two --image sharp/00003.png --n 2 ${pair}`)).shape).toEqual([2, 8, 8, 3]);
    await run('eval two --n 4');
  });

  test('names the one that is missing, unknown or of another length', async () => {
    mkdirSync(path('few'));
    for (const name of ['00000.png', '00001.png']) copyFileSync(path(`small/${name}`), path(`few/${name}`));
    await refuses('sample two --condition small=small --out x.png', 'Give --condition guide=PATH');
    await refuses('sample two --condition small --out x.png', 'has no condition "image"');
    await refuses(`sample two ${both('few', 'guides')} --out x.png`, /have (24 and 2|2 and 24) images/);
  });
});

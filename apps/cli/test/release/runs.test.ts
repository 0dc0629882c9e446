// Each folder is a run that its release stopped partway. The JSON beside it is what the release then gave.
import { cpSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel } from '@langevin/models';
import { loadModelFile } from '@langevin/models/node';
import { loadTextEncoderFor } from '@langevin/text/node';
import { beforeAll, expect, test } from 'vitest';
import { setUp } from '../../../../packages/hub/test/mock-hub.js';
import { workspace } from '../cli.js';
import { closeTo, fixture, recorded } from './recorded.js';

const { path, read, write, succeeds, rows, tensor } = workspace();
const FAMILIES = ['ddpm', 'ddim', 'score', 'ldm', 'ldm-autoencoder', 'dit', 'flow'];

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  cpSync(fixture('18ef59f/inputs'), path('inputs'), { recursive: true });
});

async function samplesOf(run, prompts) {
  const model = await loadModelFile(path(run));
  if (prompts) await loadTextEncoderFor(model);
  return [...(await (await model.generate({ nSamples: 2, seed: 5, prompts })).data())];
}

async function expectAsRecorded(run, draw = samplesOf) {
  const { samples, losses, validationLosses, finalSamples } = recorded(run);
  cpSync(fixture(run), path(run), { recursive: true });
  // The release wrote an absolute path to the data, whose start the fixture leaves open.
  write(`${run}/data.json`, String(read(`${run}/data.json`)).replaceAll('WORKSPACE', path('inputs')));
  expect(await draw(run)).toEqual(closeTo(samples, 3));
  await succeeds(`train --out ${run} --resume --backend wasm`);
  expect(rows(run).map(({ loss }) => loss)).toEqual(closeTo(losses, 4));
  expect(rows(run).flatMap((row) => row.validationLoss ?? [])).toEqual(closeTo(validationLosses, 4));
  expect(await draw(run)).toEqual(closeTo(finalSamples, 3));
}

test.each([
  ...FAMILIES.map((name) => `770e07e/${name}`),
  ...[...FAMILIES, 'timed', 'fine-tune', 'lora'].map((name) => `18ef59f/${name}`),
])('%s samples the same pictures and resumes to the same losses', (run) => expectAsRecorded(run));

test('so does 18ef59f/paired', () =>
  expectAsRecorded('18ef59f/paired', async (run) => {
    const out = `after-${rows(run).length}.safetensors`;
    await succeeds(
      `sample ${run} --n 2 --seed 5 --condition inputs/conditions/warm/01.png --backend wasm --out ${out}`,
    );
    return [...tensor(out).values];
  }));

test.each([
  ['18ef59f/captioned', 't5', 'fox'],
  ['18ef59f/sd-lora', 'sd2', 'cat'],
])('so does %s, with its encoder on the hub', async (run, repository, prompt) => {
  const folder = path(`inputs/${repository}`);
  const files = readdirSync(folder, { recursive: true })
    .filter((name) => statSync(join(folder, name)).isFile())
    .map((name) => [name, readFileSync(join(folder, name))]);
  (await setUp()).hub.publish(Object.fromEntries(files));
  await expectAsRecorded(run, () => samplesOf(run, prompt));
});

test.each(recorded('770e07e/parameters'))(
  '$name keeps the names and order of its parameters',
  ({ config, parameters }) => {
    expect(
      createModel(config).modules.flatMap((module) =>
        module.parameters.map(({ name, shape }) => `${module.name}/${name} ${shape.join('×')}`),
      ),
    ).toEqual(parameters);
  },
);

// Each folder is a run of 12 steps that the release stopped at step 7. The JSON beside it is what the release then gave.
import { cpSync, readFileSync } from 'node:fs';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { createModel } from '@langevin/models';
import { loadModelFile } from '@langevin/models/node';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../cli.js';

const { path, succeeds, rows } = workspace();
const fixture = (name) => new URL(`770e07e/${name}`, import.meta.url);
const recorded = (name) => JSON.parse(readFileSync(fixture(`${name}.json`), 'utf8'));
const closeTo = (values, digits) => values.map((value) => expect.closeTo(value, digits));

async function samplesOf(run) {
  const model = await loadModelFile(path(run));
  return [...(await (await model.generate({ nSamples: 2, seed: 5 })).data())];
}

beforeAll(() => useBackend(wasm({ threads: 1 })));

test.each(['ddpm', 'ddim', 'score', 'ldm', 'ldm-autoencoder', 'dit', 'flow'])(
  'a %s run of 770e07e samples the same pictures and resumes to the same losses',
  async (run) => {
    const { samples, losses, validationLosses, finalSamples } = recorded(run);
    cpSync(fixture(run), path(run), { recursive: true });
    expect(await samplesOf(run)).toEqual(closeTo(samples, 3));
    await succeeds(`train --out ${run} --resume --backend wasm`);
    expect(rows(run).map(({ loss }) => loss)).toEqual(closeTo(losses, 4));
    expect(rows(run).flatMap((row) => row.validationLoss ?? [])).toEqual(closeTo(validationLosses, 4));
    expect(await samplesOf(run)).toEqual(closeTo(finalSamples, 3));
  },
);

test.each(recorded('parameters'))(
  '$name keeps the names and order of its parameters',
  ({ config, parameters }) => {
    expect(
      createModel(config).modules.flatMap((module) =>
        module.parameters.map(({ name, shape }) => `${module.name}/${name} ${shape.join('×')}`),
      ),
    ).toEqual(parameters);
  },
);

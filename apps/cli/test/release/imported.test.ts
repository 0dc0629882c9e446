// The release saved a model that it had read from a diffusers folder. The JSON is what it then sampled and exported.
import { readFileSync } from 'node:fs';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { toDiffusers } from '@langevin/diffusers';
import { loadModel } from '@langevin/models';
import { beforeAll, expect, test } from 'vitest';

const read = (ending) => readFileSync(new URL(`770e07e/imported.${ending}`, import.meta.url));
const { diffusersScheduler, scheduler, cases } = JSON.parse(read('json'));

beforeAll(() => useBackend(wasm({ threads: 1 })));

test.each(cases)(
  'an imported model of 770e07e samples the same with $options',
  async ({ options, samples }) => {
    const images = await loadModel(read('safetensors')).generate({ ...options, steps: 6, seed: 5 });
    expect([...(await images.data())]).toEqual(samples.map((value) => expect.closeTo(value, 3)));
  },
);

test('it keeps its scheduler, and exports the same one', async () => {
  const model = loadModel(read('safetensors'));
  expect(model.config.diffusersScheduler).toEqual(diffusersScheduler);
  const written = (await toDiffusers(model)).get('scheduler/scheduler_config.json');
  expect(JSON.parse(Buffer.from(written))).toEqual(scheduler);
});

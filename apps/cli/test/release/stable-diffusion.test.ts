// diffusers saved these tiny pipelines with random weights. The JSON is what 18ef59f drew with them.

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadAutoencoder, loadDiffusers, loadLoraFile } from '@langevin/diffusers/node';
import { beforeAll, expect, test } from 'vitest';
import { closeTo, fixture, recorded } from './recorded.js';

const input = (name) => fixture(`18ef59f/inputs/${name}`);

beforeAll(() => useBackend(wasm({ threads: 1 })));

test.each(recorded('18ef59f/stable-diffusion'))(
  '$name draws what 18ef59f drew',
  async ({ pipeline, lora, decoder, options, samples }) => {
    const model = await loadDiffusers(input(pipeline));
    if (lora) await loadLoraFile(model, input(lora));
    const images = await model.generate({
      ...options,
      decoder: decoder && (await loadAutoencoder(input(decoder))),
    });
    expect([...(await images.data())]).toEqual(closeTo(samples, 3));
  },
);

import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { normalNoise, splitKey, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { setWarningHandler } from '@langevin/config';
import { loadDiffusers } from '@langevin/diffusers/node';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { createModel, imageToImage } from '@langevin/models';
import { sampleKeys } from '@langevin/samplers/solver';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { EMPIRICAL_SHIFT, readFlowScheduler } from '../../packages/diffusers/src/schedulers/flow.js';
import { keyedOnInputs } from '../../packages/models/src/editing/input-keys.js';
import { reference, relativeError, VAE } from './reference.js';

const { folderOf, run, expected } = reference('schedulers.py');

const BETAS = { beta_schedule: 'scaled_linear', beta_start: 0.00085, beta_end: 0.012, steps_offset: 1 };
const PIPELINE = {
  unet: {
    sample_size: 4,
    block_out_channels: [8],
    layers_per_block: 1,
    norm_num_groups: 4,
    cross_attention_dim: 12,
    attention_head_dim: 2,
    down_block_types: ['CrossAttnDownBlock2D'],
    up_block_types: ['CrossAttnUpBlock2D'],
  },
  vae: VAE,
  text: {
    hidden_size: 12,
    intermediate_size: 16,
    num_hidden_layers: 1,
    num_attention_heads: 2,
    max_position_embeddings: 20,
  },
  scheduler: ['EulerDiscreteScheduler', BETAS],
};
const PROMPTS = ['A red cat!', 'two bears'];

const SDE = { algorithm_type: 'sde-dpmsolver++' };
const KARRAS = { use_karras_sigmas: true };
const ZERO_SNR = {
  prediction_type: 'v_prediction',
  rescale_betas_zero_snr: true,
  timestep_spacing: 'trailing',
};
const CLASSES = {
  deis: ['DEISMultistepScheduler', {}],
  'dpm++2m-sde': ['DPMSolverMultistepScheduler', SDE],
  'dpm++sde': ['DPMSolverSDEScheduler', {}],
  'dpm++2s': ['DPMSolverSinglestepScheduler', {}],
  'dpm++2s-sde': ['DPMSolverSinglestepScheduler', SDE],
  'dpm++2m': ['DPMSolverMultistepScheduler', {}],
  euler: ['EulerDiscreteScheduler', {}],
};

/** A folder with the scheduler of the sampler `saved`, and our options for it. */
const CASES = {};
function add(saved, settings, options = {}) {
  CASES[`${saved} ${JSON.stringify({ ...settings, ...options })}`] = {
    saved,
    settings,
    options: { prompts: PROMPTS, steps: 6, ...options },
  };
}

for (const sampler of Object.keys(CLASSES).slice(0, 5)) {
  add(sampler, {});
  add(sampler, { timestep_spacing: 'leading' }, { steps: 15 });
  add(sampler, KARRAS, { steps: 5 });
  add(sampler, ZERO_SNR, { guidanceRescale: 0.7 });
  add(sampler, {}, { strength: 0.9 });
}
for (const sampler of Object.keys(CLASSES))
  add('euler', { timestep_spacing: 'leading' }, { sampler, spacing: 'karras' });
add('dpm++2m-sde', { ...ZERO_SNR, ...KARRAS });
add('dpm++2m-sde', { final_sigmas_type: 'sigma_min', lower_order_final: false });
add('dpm++2s', { final_sigmas_type: 'sigma_min' });
add('deis', { lower_order_final: false });
add('euler', {}, { guidanceRescale: 0.7 });
const FORK = { sampler: 'dpm++sde', spacing: 'karras', guidanceRescale: 0.7 };
add('euler', { prediction_type: 'v_prediction' }, FORK);

const DYNAMIC = { use_dynamic_shifting: true };
const LINE = { ...DYNAMIC, base_shift: 0.3, max_shift: 2, base_image_seq_len: 4, max_image_seq_len: 100 };
const FLOWS = {
  'a fixed shift': { settings: { shift: 3 }, isKlein: true, steps: 8, sides: [4, 4], strength: 0.3 },
  'the usual line': { settings: { ...DYNAMIC, shift: 3 }, steps: 9, sides: [8, 12], strength: 0.5 },
  'a line of its own': { settings: LINE, steps: 10, sides: [16, 12], strength: 0.7 },
  "klein's curve": { settings: DYNAMIC, isKlein: true, steps: 4, sides: [86, 200], strength: 0.6 },
  "klein's curve past its bend": {
    settings: DYNAMIC,
    isKlein: true,
    steps: 3,
    sides: [132, 132],
    strength: 1,
  },
};

const pictures = () => tf.tanh(normalNoise(sampleKeys(5, 2), [8, 8, 3]));

async function jobOf(name, { saved, settings, options }) {
  const { steps, strength, sampler, spacing, guidanceRescale } = options;
  const keys = strength
    ? await keyedOnInputs(sampleKeys(0, 2, 0, 'image-to-image'), pictures())
    : sampleKeys(0, 2);
  const draws = Array.from({ length: 2 * steps }, (_, draw) =>
    normalNoise(
      keys.map((key) => (draw ? splitKey(key, draw) : key)),
      [4, 4, 4],
    ),
  );
  const tensors = Object.entries({ noise: tf.stack(draws), ...(strength && { image: pictures() }) }).map(
    ([key, tensor]) => [key, { shape: tensor.shape, values: tensor.dataSync() }],
  );
  const inputs = `${folderOf(name)}.safetensors`;
  writeFileSync(inputs, writeSafetensors(Object.fromEntries(tensors)));
  return {
    scheduler: [CLASSES[saved][0], { ...BETAS, ...CLASSES[saved][1], ...settings }],
    named: sampler && [CLASSES[sampler][0], { ...CLASSES[sampler][1], ...(spacing && KARRAS) }],
    inputs,
    call: { prompt: PROMPTS, num_inference_steps: steps, strength, guidance_rescale: guidanceRescale },
  };
}

const said = [];

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  setWarningHandler((line) => said.push(line));
  const jobs = { pipeline: PIPELINE };
  for (const [name, given] of Object.entries(CASES)) jobs[name] = await jobOf(name, given);
  for (const [name, given] of Object.entries(FLOWS))
    jobs[name] = { ...given, tokens: (given.sides[0] * given.sides[1]) / 4 };
  run(jobs);
});

test.each(Object.entries(CASES))('%s draws what diffusers does', async (name, { options }) => {
  const model = await loadDiffusers(folderOf(name));
  const ours = await (options.strength ? imageToImage(model, pictures(), options) : model.generate(options));
  expect(relativeError(ours, expected(name, 'images'))).toBeLessThan(1e-3);
  expect(said.splice(0)).toEqual([]);
  model.dispose();
});

test("the command takes a fork's sampler, spacing and rescale", () => {
  const [name, out] = [Object.keys(CASES).at(-1), `${folderOf('drawn')}.safetensors`];
  const flags = '--steps 6 --n 2 --sampler dpm++sde --spacing karras --guidance-rescale 0.7'.split(' ');
  const prompts = PROMPTS.flatMap((text) => ['--prompt', text]);
  execFileSync(
    'node',
    ['apps/cli/bin/langevin.js', 'sample', folderOf(name), ...flags, ...prompts, '--out', out],
    {
      stdio: 'pipe',
    },
  );
  const { shape, read } = readSafetensors(readFileSync(out)).tensors.get('images');
  expect(relativeError(tf.tensor(read(), shape), expected(name, 'images'))).toBeLessThan(1e-3);
});

test.each(Object.entries(FLOWS))("a flow with %s has diffusers' levels", async (name, given) => {
  const { isKlein, steps, sides, strength } = given;
  const config = JSON.parse(readFileSync(join(folderOf(name), 'scheduler_config.json'), 'utf8'));
  const model = createModel({
    ...readFlowScheduler({ config, file: name }, { patchSize: 2, pieces: isKlein && EMPIRICAL_SHIFT }),
    inputShape: [2, 2, 1],
    backbone: { hiddenDims: [4], numResBlocks: 1, attentionResolutions: [] },
  });
  const times = [];
  const guidance = ({ level, x }) => times.push(level.t) && x;
  const expectTimes = (key) =>
    expect(times.splice(0)).toEqual(
      expected(name, key)
        .arraySync()
        .map((t) => expect.closeTo(t, 6)),
    );
  const images = await model.generate({ steps, shape: [...sides, 1], guidance });
  expectTimes('all');
  await imageToImage(model, images, { steps, strength, guidance });
  expectTimes('edit');
  await model.generate({ steps: 2, shift: 4, guidance });
  expect(times).toEqual([1, 0.8]);
  model.dispose();
});

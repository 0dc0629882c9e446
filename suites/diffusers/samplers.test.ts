import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers } from '@langevin/diffusers/node';
import { beforeAll, expect, test } from 'vitest';
import { DIT, reference, relativeError, UNET, VAE } from './reference.js';

const { folderOf, run, expected, noiseFile } = reference();

const CLASSES = {
  ddpm: 'DDPMScheduler',
  ddim: 'DDIMScheduler',
  'dpm++2m': 'DPMSolverMultistepScheduler',
  unipc: 'UniPCMultistepScheduler',
  euler: 'EulerDiscreteScheduler',
  heun: 'HeunDiscreteScheduler',
};
const DETERMINISTIC = ['ddim', 'dpm++2m', 'unipc', 'euler', 'heun'];
const V = { prediction_type: 'v_prediction' };

const CASES = {};
function add(saved, schedulerConfig, { steps = 7, ...rest } = {}) {
  CASES[
    `${Object.keys(CASES).length} ${saved} ${JSON.stringify({ ...schedulerConfig, ...rest, steps }).slice(0, 130)}`
  ] = { saved, schedulerConfig, steps, ...rest };
}

for (const sampler of DETERMINISTIC) {
  add(sampler, {});
  add(sampler, {
    timestep_spacing: 'leading',
    steps_offset: 1,
    beta_schedule: 'scaled_linear',
    prediction_type: 'sample',
  });
  // From the cosine schedule's last level, diffusers' Heun multiplies its own float32 rounding by 10,000.
  add(
    sampler,
    {
      timestep_spacing: 'trailing',
      beta_schedule: sampler === 'heun' ? 'linear' : 'squaredcos_cap_v2',
      ...V,
    },
    { steps: 16 },
  );
  add(sampler, {
    timestep_spacing: 'linspace',
    num_train_timesteps: 12,
    trained_betas: Array.from({ length: 12 }, (_, step) => 0.02 + step / 30),
    ...V,
  });
  add('ddpm', { variance_type: 'fixed_large' }, { sampler });
  if (sampler !== 'ddim') add(sampler, { use_karras_sigmas: true });
  if (sampler !== 'heun') add(sampler, { rescale_betas_zero_snr: true, timestep_spacing: 'trailing', ...V });
}
for (const sampler of ['dpm++2m', 'unipc', 'euler']) add(sampler, { final_sigmas_type: 'sigma_min', ...V });
for (const sampler of ['dpm++2m', 'unipc']) {
  add(sampler, { final_sigmas_type: 'sigma_min', ...V }, { steps: 15 });
  add(sampler, { final_sigmas_type: 'sigma_min', lower_order_final: false, ...V });
}
add('unipc', { use_karras_sigmas: true, beta_schedule: 'squaredcos_cap_v2', ...V }, { steps: 3 });
for (const sampler of ['ddim', 'dpm++2m'])
  add(sampler, { thresholding: true, dynamic_thresholding_ratio: 0.9, sample_max_value: 1.5, ...V });
add('dpm++2m', { final_sigmas_type: 'sigma_min', lower_order_final: false, euler_at_final: true, ...V });
add('ddim', { set_alpha_to_one: false, clip_sample: false, beta_start: 0.01, ...V });
add('ddim', { clip_sample_range: 0.5, ...V }, { eta: 0.7 });
add('heun', { clip_sample: true, clip_sample_range: 0.5, ...V });
add('dpm++2m', V, { sampler: 'ddim' });
for (const variance_type of ['fixed_small', 'fixed_small_log', 'fixed_large', 'learned_range'])
  add('ddpm', { variance_type, ...V });

const GUIDED = { steps: 5, labels: [3, 999], guidance: 4 };

beforeAll(async () => {
  await useBackend(wasm());
  const jobs = Object.entries(CASES).map(([name, { saved, schedulerConfig, steps, sampler, eta }]) => [
    name,
    {
      kind: 'sample',
      class: 'UNet2DModel',
      config: { ...UNET, out_channels: schedulerConfig.variance_type === 'learned_range' ? 6 : 3 },
      scheduler: CLASSES[saved],
      schedulerConfig,
      named: CLASSES[sampler],
      steps,
      stepOptions: { eta },
      noise: noiseFile([8, 8, 3], steps),
    },
  ]);
  const dit = {
    kind: 'sample',
    class: 'DiTTransformer2DModel',
    config: DIT,
    vae: VAE,
    schedulerConfig: { clip_sample: false },
  };
  run({
    ...Object.fromEntries(jobs),
    dit: { ...dit, ...GUIDED, nullLabel: 1000, noise: noiseFile([4, 4, 4]) },
  });
});

test.each(Object.keys(CASES))('%s', async (name) => {
  const { steps, sampler, eta } = CASES[name];
  const model = await loadDiffusers(folderOf(name));
  expect(
    relativeError(await model.generate({ nSamples: 2, steps, sampler, eta }), expected(name, 'images')),
  ).toBeLessThan(1e-3);
});

test('a DiTPipeline, guided and decoded', async () => {
  const model = await loadDiffusers(folderOf('dit'));
  expect(relativeError(await model.generate(GUIDED), expected('dit', 'images'))).toBeLessThan(1e-3);
});

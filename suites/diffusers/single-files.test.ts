import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { setWarningHandler } from '@langevin/config';
import { loadDiffusers as loadInBrowser } from '@langevin/diffusers';
import { loadDiffusers } from '@langevin/diffusers/node';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { clipVocabulary } from '../../packages/diffusers/src/single-file/clip-tokenizer.js';
import { ID, setUp } from '../../packages/hub/test/mock-hub.js';
import { reference, relativeError, VAE } from './reference.js';

const { folderOf, run, expected, noiseFile } = reference('single_files.py');

const PROMPTS = ["A fox's 12 cubs!", 'zwei Bären'];
const OPTIONS = { prompts: PROMPTS, steps: 3, shape: [16, 16, 3] };
const BETAS = { beta_schedule: 'scaled_linear', beta_start: 0.00085, beta_end: 0.012, steps_offset: 1 };
const LEADING = { ...BETAS, timestep_spacing: 'leading', set_alpha_to_one: false, clip_sample: false };
const PNDM = ['PNDMScheduler', { ...BETAS, skip_prk_steps: true }];
const TRAILING = { timestep_spacing: 'trailing' };
const V = { prediction_type: 'v_prediction' };
const UNGUIDED = { guidance_scale: 1 };

// The widths are the smallest that have the heads and the groups of the published models.
const clip = (width, more) => ({
  vocab_size: 49408,
  hidden_size: width,
  intermediate_size: 32,
  num_hidden_layers: 2,
  num_attention_heads: width / 64,
  max_position_embeddings: 12,
  ...more,
});
const UNET = {
  block_out_channels: [32, 64],
  layers_per_block: 1,
  cross_attention_dim: 64,
  down_block_types: ['CrossAttnDownBlock2D', 'DownBlock2D'],
  up_block_types: ['UpBlock2D', 'CrossAttnUpBlock2D'],
};
const LINEAR = {
  ...UNET,
  block_out_channels: [64, 128],
  attention_head_dim: [1, 2],
  use_linear_projection: true,
};
const AUTOENCODER = { ...VAE, block_out_channels: [32, 64], norm_num_groups: 32 };
const SDXL = {
  pipeline: 'StableDiffusionXLPipeline',
  unet: {
    ...LINEAR,
    down_block_types: ['DownBlock2D', 'CrossAttnDownBlock2D'],
    up_block_types: ['CrossAttnUpBlock2D', 'UpBlock2D'],
    transformer_layers_per_block: [1, 2],
    cross_attention_dim: 192,
    addition_embed_type: 'text_time',
    addition_time_embed_dim: 8,
    projection_class_embeddings_input_dim: 80,
  },
  vae: { ...AUTOENCODER, scaling_factor: 0.13025 },
  text: clip(64),
  text2: clip(128, { hidden_act: 'gelu', projection_dim: 32 }),
  scheduler: ['EulerDiscreteScheduler', { ...BETAS, timestep_spacing: 'leading' }],
};
const LEFTOVERS = {
  alphas_cumprod: [1000],
  'model_ema.decay': [],
  'model_ema.diffusion_modelout2bias': [4],
  'first_stage_model.loss.logvar': [],
  'cond_stage_model.transformer.text_model.embeddings.position_ids': [1, 12],
};

/** Each folder has the configs of its family. `scheduler` and `call` say how diffusers is to sample from one file. */
const JOBS = {
  first: {
    unet: UNET,
    text: clip(64),
    scheduler: PNDM,
    files: {
      'leftovers.safetensors': { dtype: 'float16', extras: LEFTOVERS },
      'metadata.safetensors': {
        metadata: { 'modelspec.prediction_type': 'v' },
        scheduler: ['DDIMScheduler', { ...LEADING, ...V }],
      },
      'unet.gguf': { isNetwork: true },
    },
  },
  second: {
    unet: { ...LINEAR, mid_block_type: null },
    text: clip(64, { hidden_act: 'gelu' }),
    pad: '!',
    scheduler: ['DDIMScheduler', { ...LEADING, ...V }],
    files: {
      'unmarked.safetensors': {},
      'v2-1_512-ema-pruned.safetensors': {
        scheduler: ['PNDMScheduler', { ...PNDM[1], prediction_type: 'epsilon' }],
      },
    },
  },
  xl: {
    ...SDXL,
    files: {
      'marked.safetensors': {
        dtype: 'bfloat16',
        extras: { v_pred: [0], ztsnr: [0] },
        scheduler: ['EulerDiscreteScheduler', { ...V, ...TRAILING, rescale_betas_zero_snr: true }],
      },
      'sd_xl_turbo_1.0.safetensors': {
        scheduler: ['EulerAncestralDiscreteScheduler', TRAILING],
        call: UNGUIDED,
      },
      'cpp.gguf': {},
      'sdxl_lightning_4step_unet.safetensors': {
        isNetwork: true,
        dtype: 'fp8',
        prefix: 'model.diffusion_model.',
        scheduler: ['EulerDiscreteScheduler', TRAILING],
        call: UNGUIDED,
      },
    },
  },
  pruned: {
    ...SDXL,
    unet: {
      ...SDXL.unet,
      mid_block_type: 'UNetMidBlock2D',
      reverse_transformer_layers_per_block: [[1, 3], 1],
    },
    files: { 'pruned.safetensors': {} },
  },
  klein: {
    make: 'klein',
    index: { is_distilled: true },
    transformer: { attention_head_dim: 16, axes_dims_rope: [4, 4, 4, 4] },
    files: {
      'klein.safetensors': { isNetwork: true, dtype: 'bfloat16' },
      'klein-fp8.safetensors': { isNetwork: true, dtype: 'fp8', prefix: 'diffusion_model.' },
      'klein.gguf': { isNetwork: true },
      'klein-whole.safetensors': {},
    },
  },
  z: {
    make: 'z-image',
    transformer: { dim: 32, axes_dims: [8, 4, 4] },
    files: {
      'z.safetensors': { isNetwork: true, dtype: 'fp8', prefix: 'model.diffusion_model.' },
      'z.gguf': { isNetwork: true },
    },
  },
};
const FILES = Object.entries(JOBS).flatMap(([job, { files }]) =>
  Object.entries(files).map(([file, { isNetwork }]) => [file, job, isNetwork || 'make' in JOBS[job]]),
);

const pathOf = (file) => join(folderOf(FILES.find(([each]) => each === file)[1]), file);

async function expectPictures(loading, file, tolerance = 1e-3) {
  const model = await loading;
  const images = await model.generate(OPTIONS);
  const error = tf.tidy(() =>
    relativeError(images, expected(FILES.find(([each]) => each === file)[1], file)),
  );
  for (const each of [model, images]) each.dispose();
  expect(error).toBeLessThan(tolerance);
}

/** A copy of a file, whose tensors `change` may rename or give other values. */
function changed(file, change) {
  const tensors = [...readSafetensors(readFileSync(pathOf(file))).tensors];
  return writeSafetensors(
    Object.fromEntries(
      tensors.flatMap(([name, { shape, read }]) =>
        name in LEFTOVERS ? [] : [change(name, { shape, values: read() })],
      ),
    ),
  );
}

function langevin(line) {
  const cwd = folderOf('xl');
  const { status, stderr } = spawnSync(
    'node',
    [join(process.cwd(), 'apps/cli/bin/langevin.js'), ...line.split(' ')],
    { cwd, encoding: 'utf8' },
  );
  expect(status, stderr).toBe(0);
}

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  const [vocabulary, { vocab, merges }] = [folderOf('vocabulary'), await clipVocabulary()];
  mkdirSync(vocabulary);
  writeFileSync(join(vocabulary, 'vocab.json'), vocab);
  writeFileSync(join(vocabulary, 'merges.txt'), `#version: 0.2\n${merges}\n`);
  const common = {
    vocabulary,
    vae: AUTOENCODER,
    inputs: noiseFile([8, 8, 4], 3),
    call: { prompt: PROMPTS, num_inference_steps: 3, height: 16, width: 16 },
  };
  const ofFlows = { inputs: noiseFile([8, 8, 2]), call: { ...common.call, guidance_scale: 0 } };
  run(
    Object.fromEntries(
      Object.entries(JOBS).map(([name, job]) => [name, { ...(job.make ? ofFlows : common), ...job }]),
    ),
  );
});

test.each(FILES)("%s draws what diffusers' from_single_file does", async (file, job, needsBase) => {
  const warnings = [];
  setWarningHandler((line) => warnings.push(line));
  onTestFinished(() => setWarningHandler());
  const before = tf.memory().numTensors;
  // Frozen blocks would round their inputs to 8 bits, which diffusers does not.
  const frozen = !file.endsWith('.gguf');
  await expectPictures(
    loadDiffusers(pathOf(file), { base: needsBase ? folderOf(job) : undefined, frozen }),
    file,
  );
  expect([warnings, tf.memory().numTensors]).toEqual([[], before]);
});

test("a base gives its configs to a pruned fork, and a file's marks hold over them", async () => {
  for (const file of ['pruned.safetensors', 'marked.safetensors'])
    await expectPictures(loadDiffusers(pathOf(file), { base: folderOf('xl') }), file);
});

test('a network may have the names of diffusers, and a transformer needs its base', async () => {
  for (const [job, part] of [
    ['klein', 'transformer'],
    ['xl', 'unet'],
  ]) {
    const [base, images] = [folderOf(job), []];
    for (const model of [
      await loadDiffusers(base),
      await loadDiffusers(join(base, part, 'diffusion_pytorch_model.safetensors'), { base }),
    ]) {
      images.push((await model.generate({ ...OPTIONS, steps: 1 })).dataSync());
      model.dispose();
    }
    expect(images[1]).toEqual(images[0]);
  }
  await expect(loadDiffusers(pathOf('z.gguf'))).rejects.toThrow(/transformer of Z-Image.*--base/);
  await expect(loadDiffusers(pathOf('z.gguf'), { base: folderOf('klein') })).rejects.toThrow(
    'does not fit the base',
  );
});

test('a base may be a single file, and must be of the same family', async () => {
  const file = 'sdxl_lightning_4step_unet.safetensors';
  const whole = join(folderOf('xl'), 'whole.safetensors');
  copyFileSync(pathOf('sd_xl_turbo_1.0.safetensors'), whole);
  await expectPictures(loadDiffusers(pathOf(file), { base: whole }), file);
  await expect(loadDiffusers(pathOf(file))).rejects.toThrow('XL with no autoencoder and no text encoder');
  await expect(loadDiffusers(pathOf(file), { base: folderOf('first') })).rejects.toThrow(
    'does not fit the base',
  );
});

test("a pruned UNet may keep the numbers of its teacher's blocks", async () => {
  const numbers = {
    'input_blocks.2.': 'input_blocks.3.',
    'input_blocks.3.': 'input_blocks.4.',
    'output_blocks.1.1.conv': 'output_blocks.2.1.conv',
    'output_blocks.2.': 'output_blocks.3.',
    'output_blocks.3.': 'output_blocks.4.',
  };
  const pattern = new RegExp(Object.keys(numbers).join('|'));
  const bytes = changed('leftovers.safetensors', (name, tensor) => [
    name.replace(pattern, (old) => numbers[old]),
    tensor,
  ]);
  await expectPictures(loadInBrowser(bytes), 'leftovers.safetensors');
});

test("Stable Diffusion 2's kind is told by whether its UNet gives noise back", async () => {
  // Channels 2c and 2c + 1 carry ±x past every block, and silu(x) − silu(−x) = x.
  const passing = (name, { shape, values }) => {
    if (!name.startsWith('model.')) return [name, { shape, values }];
    const weights = new Float32Array(values.length).fill(
      Number(name.endsWith('out.0.weight') && shape.length === 1),
    );
    for (let wide = 0; wide < 8; wide++) {
      const [narrow, sign] = [wide >> 1, wide % 2 ? -1 : 1];
      if (name.endsWith('input_blocks.0.0.weight')) weights[(wide * 4 + narrow) * 9 + 4] = sign;
      if (name.endsWith('output_blocks.3.0.skip_connection.weight')) weights[wide * 128 + 64 + wide] = 1;
      if (name.endsWith('out.2.weight')) weights[(narrow * 64 + wide) * 9 + 4] = sign;
    }
    return [name, { shape, values: weights }];
  };
  const kinds = [];
  for (const bytes of [
    changed('unmarked.safetensors', passing),
    readFileSync(pathOf('unmarked.safetensors')),
  ]) {
    const model = await loadInBrowser(bytes);
    kinds.push([model.config.predictionType, model.latentShape[0]]);
    model.dispose();
  }
  expect(kinds).toEqual([
    ['epsilon', 64],
    ['v_prediction', 96],
  ]);
});

test('an inpainting UNet is told by its input', async () => {
  const widened = (name, tensor) => [
    name,
    name.endsWith('input_blocks.0.0.weight')
      ? { shape: [32, 9, 3, 3], values: new Float32Array(32 * 81) }
      : tensor,
  ];
  const model = await loadInBrowser(changed('leftovers.safetensors', widened));
  await expect(model.generate(OPTIONS)).rejects.toThrow('Use inpaint');
  model.dispose();
});

test("SDXL's refiner is told by its text encoder", async () => {
  const bytes = changed('pruned.safetensors', (name, tensor) => [
    name.replace('conditioner.embedders.0', 'unused').replace('embedders.1', 'embedders.0'),
    tensor,
  ]);
  await expect(loadInBrowser(bytes)).rejects.toThrow("is SDXL's refiner");
});

function publish(hub, folder) {
  const paths = readdirSync(folder, { recursive: true }).filter((path) => path.includes('.'));
  hub.publish(Object.fromEntries(paths.map((path) => [path, readFileSync(join(folder, path))])));
}

test('the notice of a download counts the parts that the file lacks, and can be declined', async () => {
  const { hub } = await setUp();
  publish(hub, folderOf('first'));
  const sizes = { unet: 5e9, vae: 1e9, text_encoder: 5e8 };
  hub.intercept = ({ url }, response) => {
    const size = sizes[/(\w+)\/\w+\.safetensors$/.exec(url)?.[1]];
    return size && response.writeHead(200, { 'content-length': size }).end();
  };
  const declining = new AbortController();
  setWarningHandler((line) => declining.abort(new Error(line)));
  await expect(loadDiffusers(pathOf('unet.gguf'), { base: ID, signal: declining.signal })).rejects.toThrow(
    `${ID} needs a download of 1.5 GB. Its card names no licence`,
  );
  expect(hub.gets().filter(({ url }) => url.endsWith('.safetensors'))).toEqual([]);
});

test('an id names a file of a repository, and of its base only what it lacks is fetched', async () => {
  const { hub } = await setUp();
  publish(hub, folderOf('first'));
  const model = await loadDiffusers(`${ID}/unet.gguf`, { base: ID });
  expect(model.textEncoderConfig).toMatchObject({ name: ID, revision: hub.main });
  await expectPictures(model, 'unet.gguf', 0.03);
  const fetched = hub.gets().map(({ url }) => url.split(`${hub.main}/`)[1]);
  expect(fetched.filter((path) => !/json$|txt$/.test(path))).toEqual([
    'unet.gguf',
    'vae/diffusion_pytorch_model.safetensors',
    'text_encoder/model.safetensors',
  ]);
  const file = 'leftovers.safetensors';
  await expectPictures(loadInBrowser(`${hub.origin}/${ID}/resolve/main/${file}`), file);
});

test('the command samples from a file, and its checkpoint outlives it', async () => {
  const folder = folderOf('xl');
  const file = 'marked.safetensors';
  const sample = (model) => {
    langevin(`sample ${model} --prompt fox --size 16x16 --steps 2 --n 1 --backend wasm --out x.safetensors`);
    return readSafetensors(readFileSync(join(folder, 'x.safetensors')))
      .tensors.get('images')
      .read();
  };
  const first = sample(file);
  langevin(`convert ${file} --to langevin --out kept.safetensors`);
  renameSync(pathOf(file), join(folder, 'moved'));
  onTestFinished(() => renameSync(join(folder, 'moved'), pathOf(file)));
  expect(sample('kept.safetensors')).toEqual(first);
});

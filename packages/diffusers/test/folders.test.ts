import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { fromTensors } from '@langevin/data';
import { loadAutoencoder, loadDiffusers, toDiffusers } from '@langevin/diffusers';
import { saveDiffusers } from '@langevin/diffusers/node';
import { createModel, LDMModel, loadModel, saveModel } from '@langevin/models';
import { DiffusionTrainer } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { changeJson, changeTensors, scratch, tinyModel, WEIGHTS, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const LATENT = { type: 'ldm', encoder: { hiddenDims: [4, 4] }, latentScaleFactor: 0.7 };
const INDEX = 'unet/diffusion_pytorch_model.safetensors.index.json';
const SCHEDULER = 'scheduler/scheduler_config.json';

test.each([
  { numClasses: 2, cfgScale: 2 },
  { type: 'dit', patchSize: 2, hiddenSize: 8, depth: 1, numClasses: 2 },
  LATENT,
])('%j draws the same after an export, an import and a checkpoint', async (config) => {
  const model = tinyModel(config);
  model.classNames = config.numClasses && ['a', 'b'];
  const back = loadModel(await saveModel(await loadDiffusers(await toDiffusers(model))));
  const draw = async (each) => [...(await each.generate({ nSamples: 2, steps: 4 })).dataSync()];
  expect([back.classNames, weightsOf(back)]).toEqual([model.classNames, weightsOf(model)]);
  expect(await draw(back)).toEqual((await draw(model)).map((value) => expect.closeTo(value, 4)));
});

test('the flat layout, the older attention names and a bare -Infinity load', async () => {
  const model = tinyModel();
  const files = await toDiffusers(model);
  const old = { to_q: 'query', to_k: 'key', to_v: 'value', 'to_out.0': 'proj_attn' };
  changeTensors(files, (entries) =>
    entries.map(([name, tensor]) => [name.replace(/to_(q|k|v|out.0)/, (part) => old[part]), tensor]),
  );
  files.set(
    SCHEDULER,
    Buffer.from(
      '{"_class_name": "DPMSolverMultistepScheduler", "_note": "-Infinity", "lambda_min_clipped": -Infinity}',
    ),
  );
  const flat = new Map([...files].map(([path, bytes]) => [path.split('/').pop(), bytes]));
  expect(weightsOf(await loadDiffusers(flat))).toEqual(weightsOf(model));
});

test('a loaded autoencoder serves a new latent model, frozen', async () => {
  const autoencoder = await loadAutoencoder(await toDiffusers(tinyModel(LATENT)));
  const model = LDMModel.on(autoencoder, { backbone: { hiddenDims: [4] } });
  const { stage } = await new DiffusionTrainer(model).fit(await fromTensors(tf.ones([1, 4, 4, 1])), {
    steps: 1,
  });
  expect([stage, model.latentScaleFactor]).toEqual([undefined, 0.7]);
  expect(model.autoencoder.module.weights.flat.dataSync()).toEqual(
    autoencoder.module.weights.flat.dataSync(),
  );
  await expect(loadDiffusers(await toDiffusers(autoencoder))).rejects.toThrow('AutoencoderKL alone');
});

const sharded = (shard) => (files) =>
  files.delete(WEIGHTS) && changeJson(files, INDEX, { weight_map: { a: shard } });

test.each([
  [
    '"KandinskyPipeline"',
    (files) => changeJson(files, 'model_index.json', { _class_name: 'KandinskyPipeline' }),
  ],
  [
    '"UNet2DConditionModel"',
    (files) => changeJson(files, 'unet/config.json', { _class_name: 'UNet2DConditionModel' }),
  ],
  ['"ScoreSdeVeScheduler"', (files) => changeJson(files, SCHEDULER, { _class_name: 'ScoreSdeVeScheduler' })],
  [
    'at most 4194304',
    (files) => {
      changeJson(files, 'model_index.json', { _class_name: 'DiTPipeline' });
      files.set('transformer/config.json', Buffer.from('{"num_embeds_ada_norm": 1e9}'));
    },
  ],
  [
    'time_embedding_type is "fourier"',
    (files) => changeJson(files, 'unet/config.json', { time_embedding_type: 'fourier' }),
  ],
  [
    'down_block_types[0] is "SkipDownBlock2D"',
    (files) => changeJson(files, 'unet/config.json', { down_block_types: ['SkipDownBlock2D'] }),
  ],
  [
    'use_flow_sigmas is true',
    (files) =>
      changeJson(files, SCHEDULER, { _class_name: 'UniPCMultistepScheduler', use_flow_sigmas: true }),
  ],
  [
    'Missing: conv_in.bias. Surplus: extra.',
    (files) =>
      changeTensors(files, (entries) =>
        entries.map(([name, tensor]) => [name === 'conv_in.bias' ? 'extra' : name, tensor]),
      ),
  ],
  [
    'conv_in.weight is [4, 1, 3, 3] and not [4, 3, 3, 3]',
    (files) => changeJson(files, 'unet/config.json', { in_channels: 3, out_channels: 3 }),
  ],
  [
    'has no diffusion_pytorch_model.safetensors or diffusion_pytorch_model.bin',
    (files) => files.delete(WEIGHTS),
  ],
  [
    'Git LFS pointer',
    (files) => files.set(WEIGHTS, Buffer.from('version https://git-lfs.github.com/spec/v1\n')),
  ],
  ['not a JSON config', (files) => files.set(SCHEDULER, Buffer.from('{'))],
  ['absent.safetensors is missing', sharded('absent.safetensors')],
  ...['../a.safetensors', '/a', '..', '%2e%2e', 'a\\b', 'file:a'].map((shard) => [
    'outside its folder',
    sharded(shard),
  ]),
])('%#: a refusal says %s', async (message, damage) => {
  const files = await toDiffusers(tinyModel());
  damage(files);
  await expect(loadDiffusers(files)).rejects.toThrow(message);
});

test('an export refuses what diffusers cannot hold, and a folder that is in use', async () => {
  await expect(toDiffusers(tinyModel({ type: 'flow' }))).rejects.toThrow('no pipeline for a flow model');
  await expect(toDiffusers(tinyModel({ backbone: { type: 'mlp' } }))).rejects.toThrow('backbone "mlp"');
  const folder = scratch();
  await saveDiffusers(tinyModel(), folder);
  await expect(saveDiffusers(tinyModel(), folder)).rejects.toThrow('is not empty');
});

test("a config's clipDenoised stands above the scheduler's", async () => {
  const { config } = await loadDiffusers(await toDiffusers(tinyModel()));
  const largest = async (changes) =>
    tf
      .max(tf.abs(await createModel({ ...config, ...changes }).generate({ nSamples: 8, steps: 2 })))
      .arraySync();
  expect([(await largest({})) > 1, (await largest({ clipDenoised: true })) > 1]).toEqual([true, false]);
});

test.each([
  [{ learnSigma: true }, ['DDPMScheduler', 'learned_range']],
  [{ type: 'dit', patchSize: 2, hiddenSize: 8, depth: 1, learnSigma: true }, ['DDPMScheduler', undefined]],
])('%j gets a scheduler that takes what its pipeline passes on', async (config, expected) => {
  const { _class_name, variance_type } = JSON.parse(
    Buffer.from((await toDiffusers(tinyModel(config))).get(SCHEDULER)),
  );
  expect([_class_name, variance_type]).toEqual(expected);
});

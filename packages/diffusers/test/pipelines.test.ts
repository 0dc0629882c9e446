// What a pipeline keeps when it is renamed, adapted or saved.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers, loadLora, unloadLora } from '@langevin/diffusers';
import * as node from '@langevin/diffusers/node';
import { writeSafetensors } from '@langevin/files';
import { torchShape } from '@langevin/hub';
import { Checkpoint, copyModel, inpaint, invert, loadModel, mergeLora, saveModel } from '@langevin/models';
import { buildSafetyChecker } from '@langevin/models/safety-checker';
import { loadTextEncoderFor } from '@langevin/text';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { changeJson, scratch, warnings } from './tiny.js';
import { tinyStableDiffusion } from './tiny-stable-diffusion.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const OPTIONS = { prompts: 'cat', steps: 2 };
const draw = async (model) => [...(await model.generate(OPTIONS)).dataSync()];
const isBlack = (images) => tf.max(images).arraySync() === -1;

function onDisk(files, folder) {
  for (const [path, bytes] of files) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), bytes);
  }
  return folder;
}

function loraOn(...layers) {
  const matrix = (...shape) => ({ shape, values: Float32Array.from({ length: 8 }, (_, at) => Math.sin(at)) });
  const tensors = layers.flatMap((layer) => [
    [`${layer}.lora_down.weight`, matrix(1, 8)],
    [`${layer}.lora_up.weight`, matrix(8, 1)],
  ]);
  return writeSafetensors(Object.fromEntries(tensors));
}

const TEXT_LAYER = 'lora_te_text_model_encoder_layers_0_self_attn_v_proj';
const UNET_LAYER = 'lora_unet_mid_block_attentions_0_transformer_blocks_0_attn2_to_v';

/** Every weight is 1 and every threshold is 0, so it flags all images. */
async function strictPipeline() {
  const files = await tinyStableDiffusion();
  const sizes = {
    width: 4,
    innerWidth: 4,
    depth: 1,
    heads: 1,
    embeddingWidth: 4,
    imageSize: 4,
    patchSize: 2,
  };
  const tensors = buildSafetyChecker(sizes).parameters.map((each) => [
    each.name,
    {
      shape: torchShape({ ...each, isTable: !each.isAdaptable }),
      values: new Float32Array(each.size).fill(Number(!each.name.endsWith('embeds_weights'))),
    },
  ]);
  files.set(
    'safety_checker/model.safetensors',
    writeSafetensors(Object.fromEntries(tensors), { dtype: 'float16' }),
  );
  changeJson(files, 'safety_checker/config.json', {
    projection_dim: 4,
    vision_config: {
      hidden_size: 4,
      intermediate_size: 4,
      num_hidden_layers: 1,
      num_attention_heads: 1,
      image_size: 4,
      patch_size: 2,
    },
  });
  changeJson(files, 'feature_extractor/preprocessor_config.json', { size: 4 });
  changeJson(files, 'model_index.json', {
    safety_checker: ['stable_diffusion', 'StableDiffusionSafetyChecker'],
  });
  return files;
}

test('the safety checker sees every picture and no noise, in a copy too, unless it is turned off', async () => {
  const [files, lines] = [await strictPipeline(), warnings()];
  const model = await loadDiffusers(files);
  const images = tf.zeros([1, 8, 8, 3]);
  const bytes = await saveModel(model);
  const [saved, unchecked] = [loadModel(bytes), loadModel(bytes, { safetyChecker: false })];
  for (const each of [saved, unchecked]) await loadTextEncoderFor(each, { source: files });
  for (const each of [model, saved, await copyModel(model)])
    expect(isBlack(await each.generate(OPTIONS))).toBe(true);
  expect(isBlack((await model.generateTrajectory(OPTIONS)).x0)).toBe(true);
  expect(isBlack(await inpaint(model, images, tf.ones([8, 8]), OPTIONS))).toBe(true);
  expect(isBlack(await invert(model, images, OPTIONS))).toBe(false);
  expect(lines).toEqual([expect.stringContaining('flagged image 0')]);

  files.delete('safety_checker/model.safetensors');
  await expect(loadDiffusers(files)).rejects.toThrow('--no-safety-checker');
  const plain = await draw(await loadDiffusers(await tinyStableDiffusion()));
  for (const each of [unchecked, await loadDiffusers(files, { safetyChecker: false })])
    expect(await draw(each)).toEqual(plain);
});

test.each([
  ['sd-turbo', 4, 1],
  ['SD_Turbo-fp16/', 4, 1],
  ['models--stabilityai--sd-turbo/snapshots/b261bac', 4, 1],
  ['sdxs-512', 1, 1],
  ['sd-turbo/teacher', 50, 7.5],
])('a folder called %s takes %i steps at guidance %d', async (name, numInferenceSteps, cfgScale) => {
  const { config } = await node.loadDiffusers(onDisk(await tinyStableDiffusion(), join(scratch(), name)));
  expect(config).toMatchObject({ numInferenceSteps, cfgScale });
});

test('adapters on the text encoder are replaced, taken off, and never lost in a checkpoint', async () => {
  const files = await tinyStableDiffusion();
  const [model, other] = [await loadDiffusers(files), await loadDiffusers(files)];
  const plain = await draw(model);
  loadLora(model, loraOn(TEXT_LAYER));
  await expect(async () => saveModel(await copyModel(model))).rejects.toThrow('would lose the LoRA');
  for (const each of [model, other]) loadLora(each, loraOn(UNET_LAYER));
  expect(await draw(model)).toEqual(await draw(other));
  loadLora(model, loraOn(TEXT_LAYER, UNET_LAYER));
  unloadLora(model);
  expect(await draw(model)).toEqual(plain);
  loadLora(model, loraOn(TEXT_LAYER));
  mergeLora(model);
  await expect(async () => saveModel(model)).rejects.toThrow('would lose the LoRA');
});

test('a run that has begun does not see a LoRA that is loaded meanwhile', async () => {
  const model = await loadDiffusers(await tinyStableDiffusion());
  const plain = await draw(model);
  const running = draw(model);
  loadLora(model, loraOn(TEXT_LAYER, UNET_LAYER));
  expect(await running).toEqual(plain);
  expect(await draw(model)).not.toEqual(plain);
});

test.each(['float32', 'bfloat16'])(
  'a checkpoint holds a %s encoder from disk, and not its path',
  async (dtype) => {
    const [files, root] = [await tinyStableDiffusion({ dtype }), scratch()];
    changeJson(files, 'text_encoder/config.json', { _name_or_path: root });
    changeJson(files, 'tokenizer/tokenizer_config.json', { name_or_path: root, vocab_file: root });
    const model = await node.loadDiffusers(onDisk(files, join(root, 'sd')));
    rmSync(join(root, 'sd'), { recursive: true });
    const bytes = await saveModel(model);
    expect(Buffer.from(bytes).includes(basename(root))).toBe(false);
    const loaded = loadModel(await saveModel(await copyModel(loadModel(bytes))));
    await loadTextEncoderFor(loaded);
    expect(await draw(loaded)).toEqual((await draw(model)).map((value) => expect.closeTo(value, 5)));
  },
);

test('a checkpoint of format version 3 opens with its safety checker and its text encoder', async () => {
  const bytes = readFileSync(new URL('fixtures/format-3.safetensors', import.meta.url));
  const [checked, unchecked] = [loadModel(bytes), loadModel(bytes, { safetyChecker: false })];
  for (const each of [checked, unchecked]) await loadTextEncoderFor(each);
  expect(isBlack(await checked.generate(OPTIONS))).toBe(true);
  // The float32 pipeline that the file was converted from drew these.
  expect((await draw(unchecked)).slice(0, 6)).toEqual(
    [-0.0276, -0.2264, -0.3349, 0.0517, -0.3531, -0.3667].map((value) => expect.closeTo(value, 2)),
  );
});

test("a run's checkpoint that is saved again without its encoder keeps only the folder's last name", async () => {
  const model = await node.loadDiffusers(onDisk(await tinyStableDiffusion(), join(scratch(), 'sd')));
  const run = loadModel(await Checkpoint.write(model, {}, { state: {}, tensors: Promise.resolve({}) }));
  expect(run.textEncoderConfig.name).toMatch(/.[\\/]sd$/);
  expect(loadModel(await saveModel(run)).textEncoderConfig.name).toBe('sd');
});

test("a model's encoder pads as the model does, and keeps its adapters when it is loaded again", async () => {
  const source = await tinyStableDiffusion();
  const model = await loadDiffusers(source);
  expect(model.textEncoder.config.attendsToPadding).toBe(true);
  loadLora(model, loraOn(TEXT_LAYER));
  await loadTextEncoderFor(model, { source });
  expect(model.textEncoder.module.hasAdapters).toBe(true);
});

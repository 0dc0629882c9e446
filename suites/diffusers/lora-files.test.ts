import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { toLora } from '@langevin/diffusers';
import { loadDiffusers, loadLoraFile, setLoras } from '@langevin/diffusers/node';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { mergeLora } from '@langevin/models';
import { beforeAll, describe, expect, test } from 'vitest';
import { reference, relativeError, VAE } from './reference.js';
import { BETAS, CLIP, SD_UNET, SDXL_UNET, SECOND_CLIP } from './tiny-configs.js';

const { folderOf, run, expected, noiseFile } = reference('lora_files.py');

const PROMPTS = ['A red cat!', 'a dog'];
const STEPS = 2;
const SD = {
  unet: { ...SD_UNET, layers_per_block: 1 },
  vae: VAE,
  text: CLIP,
  scheduler: ['EulerDiscreteScheduler', BETAS],
  call: { prompt: PROMPTS, num_inference_steps: STEPS, guidance_scale: 1 },
};
const SDXL = {
  ...SD,
  pipeline: 'StableDiffusionXLPipeline',
  unet: { ...SDXL_UNET, layers_per_block: 1 },
  text2: SECOND_CLIP,
};

// From diffusers' names to the original ones, as Python's regular expressions.
const resnet = (ours, theirs) =>
  Object.entries({
    conv1: 'in_layers.2',
    time_emb_proj: 'emb_layers.1',
    conv2: 'out_layers.3',
    conv_shortcut: 'skip_connection',
  }).map(([layer, original]) => [`${ours}.${layer}`, `${theirs}.${original}`]);
const SDXL_NAMES = [
  ['conv_in', 'input_blocks.0.0'],
  ['conv_out', 'out.2'],
  ['time_embedding.linear_1', 'time_embed.0'],
  ['add_embedding.linear_2', 'label_emb.0.2'],
  ...resnet('down_blocks.0.resnets.0', 'input_blocks.1.0'),
  ['down_blocks.0.downsamplers.0.conv', 'input_blocks.2.0.op'],
  ...resnet('down_blocks.1.resnets.0', 'input_blocks.3.0'),
  ['down_blocks.1.attentions.0(.+)', 'input_blocks.3.1\\1'],
  ...resnet('mid_block.resnets.0', 'middle_block.0'),
  ['mid_block.attentions.0(.+)', 'middle_block.1\\1'],
  ...resnet('mid_block.resnets.1', 'middle_block.2'),
  ...resnet('up_blocks.0.resnets.(.)', 'output_blocks.\\1.0'),
  ['up_blocks.0.attentions.(.)(.+)', 'output_blocks.\\1.1\\2'],
  ['up_blocks.0.upsamplers.0.conv', 'output_blocks.1.2.conv'],
  ...resnet('up_blocks.1.resnets.1', 'output_blocks.3.0'),
];

const FLUX2_BLOCKS = [
  ...Object.entries({
    'attn.to_[qkv]': 'img_attn.qkv',
    'attn.add_[qkv]_proj': 'txt_attn.qkv',
    'attn.to_out.0': 'img_attn.proj',
    'attn.to_add_out': 'txt_attn.proj',
    'ff.linear_in': 'img_mlp.0',
    'ff.linear_out': 'img_mlp.2',
    'ff_context.linear_in': 'txt_mlp.0',
    'ff_context.linear_out': 'txt_mlp.2',
  }).map(([ours, theirs]) => [`transformer_blocks.(.).${ours}`, `double_blocks.\\1.${theirs}`]),
  ['single_transformer_blocks.(.).attn.to_qkv_mlp_proj', 'single_blocks.\\1.linear1'],
  ['single_transformer_blocks.(.).attn.to_out', 'single_blocks.\\1.linear2'],
  ['x_embedder', 'img_in'],
  ['context_embedder', 'txt_in'],
  ['time_guidance_embed.timestep_embedder.linear_1', 'time_in.in_layer'],
  ['proj_out', 'final_layer.linear'],
];
const FLUX2_NAMES = [...FLUX2_BLOCKS, ['(.+_modulation.*).linear', '\\1.lin']];
// diffusers exchanges the halves of this layer in a whole network's file, but not in a LoRA's.
const LAST_MODULATION = 'final_layer.adaLN_modulation.1';
const Z_IMAGE_BLOCKS = [['((layers|.+_refiner).+)', '\\1']];
const Z_IMAGE_NAMES = [['(.+).to_[qkv]', '\\1.qkv'], ['(.+).to_out.0', '\\1.out'], ...Z_IMAGE_BLOCKS];
const FLOW_CALL = { ...SD.call, height: 16, width: 16 };

const PLAIN = { r: 2, lora_alpha: 3 };
const DORA = { r: 3, lora_alpha: 2, use_dora: true };

/** Each case is a function of lora_files.py, and then its files. */
const FAMILIES = {
  'Stable Diffusion': {
    ...SD,
    cases: {
      "a LoRA, peft's DoRA and another LoRA": [
        'with_peft',
        { name: 'first', scale: 0.7, config: PLAIN },
        { name: 'dora', scale: 0.6, config: DORA },
        { name: 'last', scale: -0.4, config: { r: 4, lora_alpha: 2 } },
      ],
      "peft's LoHa, with Tucker cores": [
        'with_peft_folders',
        { name: 'loha', scale: 1, loha: true, config: { r: 2, alpha: 3, use_effective_conv2d: true } },
      ],
      "LyCORIS's DoRA of the outputs, and LoHa": [
        'with_formulas',
        { name: 'outputs', scale: 0.8, kind: 'lora', rank: 2, doraAxis: 0 },
        { name: 'hadamard', scale: 0.5, kind: 'loha', rank: 2 },
      ],
      "LyCORIS's DoRA of the inputs, and LoCon with Tucker cores": [
        'with_formulas',
        { name: 'inputs', scale: 1.2, kind: 'lora', rank: 3, doraAxis: 1 },
        { name: 'locon', scale: 0.5, kind: 'lora tucker', rank: 2 },
      ],
      "LyCORIS's LoHa of a high rank, with Tucker cores and DoRA": [
        'with_formulas',
        { name: 'dense', scale: 0.9, kind: 'loha tucker', rank: 6, doraAxis: 0 },
      ],
    },
  },
  SDXL: {
    ...SDXL,
    cases: {
      "kohya's keys": [
        'with_original_names',
        {
          name: 'kohya',
          scale: 0.8,
          prefix: 'lora_unet_',
          renamings: SDXL_NAMES,
          encoders: { text_encoder: 'lora_te1_text_model_', text_encoder_2: 'lora_te2_text_model_' },
        },
      ],
      "diffusers' keys": ['with_peft', { name: 'diffusers', scale: 0.7, config: PLAIN }],
      "peft's folders of DoRA": ['with_peft_folders', { name: 'peft', scale: 1, config: DORA }],
    },
  },
  'FLUX.2 klein': {
    make: 'klein',
    index: { is_distilled: true },
    call: FLOW_CALL,
    cases: {
      "diffusers' keys": ['with_peft', { name: 'diffusers', scale: 0.7, config: PLAIN }],
      "the original names, and kohya's form of them": [
        'with_original_names',
        { name: 'original', scale: 0.6, prefix: 'diffusion_model.', renamings: FLUX2_NAMES },
        { name: 'kohya', scale: 0.8, prefix: 'lora_unet_', renamings: FLUX2_BLOCKS },
        { name: 'wrapped', scale: 0.5, prefix: 'base_model.model.', renamings: FLUX2_BLOCKS },
      ],
      'a DoRA of fused layers, and of the last modulation': [
        'with_fused_formulas',
        {
          ...{ name: 'fused', scale: 0.9, kind: 'lora', rank: 2, doraAxis: 0, prefix: 'lora_unet_' },
          renamings: [...FLUX2_NAMES, ['norm_out.linear', LAST_MODULATION]],
          swapped: LAST_MODULATION,
        },
      ],
    },
  },
  'Z-Image': {
    make: 'z-image',
    call: { ...FLOW_CALL, guidance_scale: 0 },
    cases: {
      "diffusers' keys": ['with_peft', { name: 'diffusers', scale: 0.7, config: PLAIN }],
      "diffusers' names after diffusion_model, and kohya's form of both kinds of name": [
        'with_original_names',
        { name: 'split', scale: 0.6, prefix: 'diffusion_model.', renamings: Z_IMAGE_BLOCKS },
        { name: 'kohya', scale: 0.8, prefix: 'lora_unet_', renamings: Z_IMAGE_BLOCKS },
        { name: 'kohya-fused', scale: 0.5, prefix: 'lora_unet_', renamings: Z_IMAGE_NAMES },
      ],
      'a LoHa of fused layers, with a DoRA of their inputs': [
        'with_fused_formulas',
        {
          name: 'fused',
          scale: 0.9,
          kind: 'loha',
          rank: 2,
          doraAxis: 1,
          prefix: 'diffusion_model.',
          renamings: Z_IMAGE_NAMES,
        },
      ],
    },
  },
};

beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  const [inputs, flowInputs] = [noiseFile([8, 8, 4], STEPS), noiseFile([8, 8, 2])];
  // The flow pipelines draw noise only once, so theirs has no axis of steps.
  const { shape, read } = readSafetensors(readFileSync(flowInputs)).tensors.get('noise');
  writeFileSync(flowInputs, writeSafetensors({ noise: { shape: shape.slice(1), values: read() } }));
  const jobs = Object.entries(FAMILIES).map(([name, job]) => [
    name,
    { ...job, inputs: job.make ? flowInputs : inputs },
  ]);
  run(Object.fromEntries(jobs));
});

const draw = (model) => model.generate({ prompts: PROMPTS, steps: STEPS, guidance: 1, shape: [16, 16, 3] });

describe.each(Object.keys(FAMILIES))('%s', (family) => {
  const pathOf = (name) =>
    [name, `${name}.safetensors`].map((each) => join(folderOf(family), each)).find(existsSync);

  test.each(Object.entries(FAMILIES[family].cases))('%s', async (name, [, ...files]) => {
    const [model, theirs] = [await loadDiffusers(folderOf(family)), expected(family, name)];
    expect(relativeError(expected(family, 'plain'), theirs)).toBeGreaterThan(0.05);
    await setLoras(
      model,
      files.map(({ name, scale }) => ({ source: pathOf(name), scale })),
    );
    expect(relativeError(await draw(model), theirs)).toBeLessThan(1e-3);
    if (files.length === 1) await loadLoraFile(model, pathOf(files[0].name), { scale: files[0].scale });
    mergeLora(model);
    expect(relativeError(await draw(model), theirs)).toBeLessThan(1e-3);
    model.dispose();
  });

  if (FAMILIES[family].cases["diffusers' keys"])
    test('toLora writes the keys that diffusers writes', async () => {
      const model = await loadDiffusers(folderOf(family));
      await loadLoraFile(model, pathOf('diffusers'));
      const [ours, theirs] = [await toLora(model), readFileSync(pathOf('diffusers'))].map((bytes) =>
        [...readSafetensors(bytes).tensors.keys()].sort(),
      );
      expect(ours).toEqual(theirs);
    });
});

import { createHash } from 'node:crypto';
import { bytesOf, decodeValues, encodeValues, readStored } from '@langevin/backend/internal';
import { loadDiffusers } from '@langevin/diffusers';
import { writeSafetensors } from '@langevin/files';
import { expect, test } from 'vitest';
import { clipVocabulary } from '../src/single-file/clip-tokenizer.js';
import { FLUX2_RULES } from '../src/single-file/original-names.js';
import { underDiffusersNames } from '../src/single-file/original-tensors.js';

test("the vocabulary and the merges are those of open_clip_torch 4.3's tokenizer", async () => {
  const { vocab, merges } = await clipVocabulary();
  const tokens = Object.entries(JSON.parse(vocab))
    .sort(([, a], [, b]) => a - b)
    .map(([token]) => token);
  // That package has other names for the two marks.
  expect(tokens.splice(49406)).toEqual(['<|startoftext|>', '<|endoftext|>']);
  expect([tokens.join('\n'), merges].map((text) => createHash('sha256').update(text).digest('hex'))).toEqual([
    'ee7a4423aea96d705babd8004aa41e3696ffd366e5d8f3227d4fa057768d60e0',
    'f61f2adf497e6f5357c347aeb4646fabe82f341e946de5bdec5d2858e41bef4a',
  ]);
});

test.each([
  [32, 'q8_0'],
  [16, 'float32'],
])('fused rows of %i are cut in %s, with their scale', (width, format) => {
  const blocks = encodeValues(
    'q8_0',
    Float32Array.from({ length: 6 * width }, (_, at) => Math.sin(at)),
  );
  const values = decodeValues('q8_0', blocks).map((value) => 2 * value);
  const shape = [6, width];
  const tensor = { shape, stored: () => ({ shape, format: 'q8_0', bytes: bytesOf(blocks), scale: 2 }) };
  const names = ['double_blocks.0.img_attn.qkv.weight', 'final_layer.adaLN_modulation.1.weight'];
  const cut = underDiffusersNames(new Map(names.map((name) => [name, tensor])), FLUX2_RULES, 'x');
  const rows = (first, end) => [...values.subarray(first * width, end * width)];
  expect([...readStored(cut.get('transformer_blocks.0.attn.to_k.weight').stored())]).toEqual(rows(2, 4));
  const swapped = cut.get('norm_out.linear.weight').stored();
  expect([swapped.format, [...readStored(swapped)]]).toEqual([format, [...rows(3, 6), ...rows(0, 3)]]);
});

const fileOf = (names, metadata) =>
  writeSafetensors(
    Object.fromEntries(names.map((name) => [name, { shape: [1], values: new Float32Array(1) }])),
    { metadata },
  );

test.each([
  ['is a LoRA', ['lora_unet_input_blocks_1_1_proj_in.lora_down.weight']],
  ['is a LoRA', ['diffusion_model.double_blocks.0.img_attn.qkv.lora_A.weight']],
  ['is a ControlNet', ['control_model.input_hint_block.0.weight']],
  ['is a textual inversion', ['emb_params']],
  ['is FLUX.1', ['double_blocks.0.img_mod.lin.weight']],
  ['is FLUX.2 dev', ['single_stream_modulation.lin.weight', 'guidance_in.in_layer.weight']],
  ['is Stable Diffusion 3', ['model.diffusion_model.joint_blocks.0.x_block.attn.qkv.weight']],
  ['is Playground 2.5', ['edm_mean', 'model.diffusion_model.output_blocks.0.0.emb_layers.1.weight']],
  ['holds an autoencoder', ['decoder.conv_in.weight']],
  ['lacks the tensor conv_in.weight', ['output_blocks.0.0.emb_layers.1.weight']],
  ['is a Langevin checkpoint', ['x'], { format: 'langevin' }],
  ['is not a Langevin checkpoint, nor a model', ['images']],
])('a file that %s is told so', (message, names, metadata = undefined) =>
  expect(loadDiffusers(fileOf(names, metadata))).rejects.toThrow(message),
);

test('options that would have no effect are refused', async () => {
  await expect(loadDiffusers(new Map(), { base: new Map() })).rejects.toThrow('only on a single file');
  await expect(loadDiffusers(fileOf(['x']), { variant: 'fp16' })).rejects.toThrow('variant has no effect');
  await expect(loadDiffusers(fileOf(['x']), { bsae: 'x' })).rejects.toThrow('bsae');
});

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildBackbone, Weights } from '@langevin/backbones';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { withFolder } from '@langevin/hub/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { readConditionalUnet } from '../../packages/diffusers/src/networks/conditional-unet.js';
import { openNetworkFiles } from '../../packages/diffusers/src/networks/files.js';
import { reference, relativeError } from './reference.js';

const { folderOf, run, expected } = reference('sdxl_unet.py');

const SDXL = {
  sample_size: 8,
  block_out_channels: [8, 8, 16],
  norm_num_groups: 4,
  cross_attention_dim: 12,
  attention_head_dim: [1, 2, 4],
  use_linear_projection: true,
  down_block_types: ['DownBlock2D', 'CrossAttnDownBlock2D', 'CrossAttnDownBlock2D'],
  up_block_types: ['CrossAttnUpBlock2D', 'CrossAttnUpBlock2D', 'UpBlock2D'],
  transformer_layers_per_block: [1, 2, 3],
  addition_embed_type: 'text_time',
  addition_time_embed_dim: 4,
  projection_class_embeddings_input_dim: 30,
};
const UNEVEN = {
  transformer_layers_per_block: [[1], [2, 1], [3, 2]],
  reverse_transformer_layers_per_block: [[1, 2, 4], [2, 1, 1], 1],
};
const CASES = {
  SDXL: {},
  'one depth for all levels': { transformer_layers_per_block: 2 },
  'a depth for each block': UNEVEN,
  'SSD-1B, whose middle is one residual block': { ...UNEVEN, mid_block_type: 'UNetMidBlock2D' },
  'no middle': { mid_block_type: null },
};
const CONDITION = { sequence: 4, sequence2: [5, 8], pooled: [6], size: [24] };

beforeAll(async () => {
  await useBackend(wasm());
  run(
    Object.fromEntries(Object.entries(CASES).map(([name, keys]) => [name, { unet: { ...SDXL, ...keys } }])),
  );
});

test.each(Object.keys(CASES))('%s', async (name) => {
  const network = readConditionalUnet(
    JSON.parse(readFileSync(join(folderOf(name), 'config.json'), 'utf8')),
    name,
  );
  expect(network).toMatchObject({ condition: { sequence: 12, vector: 30 }, sizeWidth: 4 });
  const { parameters, forward } = buildBackbone(network.backbone, {
    ...network,
    inputShape: network.shape,
    condition: CONDITION,
  });
  const weights = await withFolder(folderOf(name), {}, async (folder) => {
    const files = await openNetworkFiles(folder, '', parameters, {});
    return Weights.from(parameters, (parameter) => files.values(parameter));
  });
  const tensors = Object.fromEntries(Object.keys(CONDITION).map((key) => [key, expected(name, key)]));
  const pass = (given) =>
    tf.tidy(() =>
      forward(expected(name, 'x'), weights.pass({ time: [10, 900], tensors: given, dropped: [true, false] })),
    );
  expect(relativeError(pass(tensors), expected(name, 'output'))).toBeLessThan(1e-4);
  expect(() => pass({ ...tensors, sequence2: tf.zeros([2, 7, 8]) })).toThrow(/sequence2 has 7 tokens/);
});

test('a list of depths that is too short is refused by its key', () => {
  const config = { ...SDXL, transformer_layers_per_block: UNEVEN.transformer_layers_per_block };
  expect(() => readConditionalUnet(config, 'config.json')).toThrow(
    /reverse_transformer_layers_per_block needs/,
  );
});

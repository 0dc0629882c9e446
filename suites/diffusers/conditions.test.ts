import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildBackbone, Weights } from '@langevin/backbones';
import { normalValues, randomKey, splitKey, useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { wasm } from '@langevin/backend-wasm';
import { writeSafetensors } from '@langevin/files';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { python } from '../../scripts/python.js';
import { DIT, reference, relativeError, UNET } from './reference.js';

const { folderOf, expected } = reference();
const drawn = (name, size) => normalValues(splitKey(randomKey(0), name), size);
const normal = (name, ...shape) => tf.tensor(drawn(name, tf.util.sizeFromShape(shape)), shape);
const shared = { sample_size: 8, in_channels: 5, out_channels: 3 };

beforeAll(() => useBackend(wasm()));

test.each([
  [
    'UNet2DModel',
    {
      ...UNET,
      ...shared,
      num_class_embeds: 3,
      add_attention: false,
      down_block_types: ['DownBlock2D', 'DownBlock2D'],
      up_block_types: ['UpBlock2D', 'UpBlock2D'],
    },
    { type: 'unet', hiddenDims: [8, 16], normGroups: 4, midAttention: false },
  ],
  [
    'DiTTransformer2DModel',
    { ...DIT, ...shared, num_embeds_ada_norm: 2 },
    { type: 'dit', patchSize: 2, hiddenSize: 16, depth: 2, numHeads: 2 },
  ],
])(
  'under every kind of condition, the output and the gradients are those of a %s in PyTorch',
  (name, config, backbone) => {
    const condition = { image: [4, 4, 2], vector: 3, sequence: 6 };
    const { parameters, forward } = buildBackbone(backbone, {
      inputShape: [8, 8, 3],
      outChannels: 3,
      numLabels: 3,
      condition,
    });
    const weights = Weights.from(parameters, (parameter) =>
      drawn(parameter.name, parameter.size).map((z) => 0.2 * z),
    );
    const [time, labels, x, upstream] = [
      [10, 700],
      [1, 0],
      normal('x', 2, 8, 8, 3),
      normal('upstream', 2, 8, 8, 3),
    ];
    const tensors = {
      image: normal('image', 2, 4, 4, 2),
      vector: normal('vector', 2, 3),
      sequence: normal('sequence', 2, 5, 6),
      mask: tf.tensor([
        [1, 1, 1, 1, 1],
        [1, 0, 1, 0, 0],
      ]),
    };
    const write = (file, entries) =>
      writeFileSync(
        join(folderOf(name), `${file}.safetensors`),
        writeSafetensors(
          Object.fromEntries(
            entries.map(([key, tensor]) => [key, { shape: tensor.shape, values: tensor.dataSync() }]),
          ),
        ),
      );
    mkdirSync(folderOf(name));
    write(
      'weights',
      parameters.map((parameter, index) => [parameter.name, weights.tensors[index]]),
    );
    write(
      'inputs',
      Object.entries({ ...tensors, x, upstream, times: tf.tensor(time), labels: tf.tensor(labels) }),
    );
    execFileSync(
      python(),
      [
        fileURLToPath(new URL('conditions.py', import.meta.url)),
        folderOf(name),
        name,
        JSON.stringify(config),
      ],
      { stdio: ['ignore', 2, 2] },
    );

    const run = () => forward(x, weights.pass({ time, labels, tensors }));
    expect(relativeError(run(), expected(name, 'output'))).toBeLessThan(1e-4);
    const { gradients } = valueAndGradients(() => tf.mul(run(), upstream), weights.tensors);
    for (const [index, parameter] of parameters.entries())
      expect(
        relativeError(gradients[index], expected(name, parameter.name), 0.1),
        parameter.name,
      ).toBeLessThan(1e-3);
  },
);

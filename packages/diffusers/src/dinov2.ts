// DINOv2 (Oquab et al. 2024), from a folder of transformers' Dinov2Model, for judging samples.
import {
  activate,
  attention,
  consuming,
  conv2d,
  embedding,
  gatedSum,
  linear,
  modulatedLayerNorm,
} from '@langevin/backend';
import { InputError } from '@langevin/config';
import { type Folder, readJson, readTensors } from '@langevin/hub';
import { resizeBicubic } from '@langevin/models/internal';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';

/** It fits the `features` of `evaluate`. */
export interface Dinov2 {
  readonly name: string;
  /** From images of any size to the last class token, [batch, width]. */
  extract(images: tf.Tensor): Promise<tf.Tensor>;
  dispose(): void;
}

const SIDE = 224;
/** ImageNet's, for values in [0, 1]. */
const MEANS = [0.485, 0.456, 0.406];
const DEVIATIONS = [0.229, 0.224, 0.225];
/** More images at a time are no faster on a CPU, and take more memory. */
const BATCH = 8;

const size = z.int().positive();
const configSchema = z.object({
  model_type: z.literal('dinov2'),
  hidden_act: z.literal('gelu').optional(),
  use_swiglu_ffn: z.literal(false).optional(),
  hidden_size: size,
  num_hidden_layers: size.max(1000),
  num_attention_heads: size,
  patch_size: size,
  layer_norm_eps: z.number().positive().default(1e-6),
});

/** Resized, in colour and standardized. Transparent parts lie on white. */
async function pixelValues(images: tf.Tensor): Promise<tf.Tensor> {
  const [batch, ...shape] = images.shape;
  const channels = shape[2];
  const resized = resizeBicubic(await images.data<'float32'>(), shape, [SIDE, SIDE], { antialias: true });
  const values = new Float32Array(batch * SIDE * SIDE * 3);
  for (let pixel = 0; pixel < batch * SIDE * SIDE; pixel++) {
    const opacity = channels % 2 === 0 ? (resized[(pixel + 1) * channels - 1] + 1) / 2 : 1;
    for (let colour = 0; colour < 3; colour++) {
      const value = (resized[pixel * channels + (channels < 3 ? 0 : colour)] + 1) / 2;
      values[3 * pixel + colour] = (opacity * value + 1 - opacity - MEANS[colour]) / DEVIATIONS[colour];
    }
  }
  return tf.tensor(values, [batch, SIDE, SIDE, 3]);
}

type Layer = (x: tf.Tensor) => tf.Tensor;

/** `read` gives a stored tensor, and `hold` keeps one for the network's life. */
function buildNetwork(
  config: z.output<typeof configSchema>,
  read: (name: string) => { shape: number[]; values: Float32Array },
  hold: (tensor: tf.Tensor) => tf.Tensor,
): Layer {
  const { hidden_size: width, patch_size: patchSize } = config;
  const weight = (name: string, arrange: Layer = (stored) => stored): tf.Tensor => {
    const { values, shape } = read(name);
    return hold(tf.tidy(() => arrange(tf.tensor(values, shape))));
  };
  const forEachOf = (x: tf.Tensor, row: tf.Tensor): tf.Tensor =>
    embedding(tf.reshape(row, [1, -1]), new Array<number>(x.shape[0]).fill(0));
  const dense = (name: string): Layer => {
    const [matrix, bias] = [
      weight(`${name}.weight`, (stored) => tf.transpose(stored)),
      weight(`${name}.bias`),
    ];
    return (x) => linear(x, matrix, { bias });
  };
  const norm = (name: string): Layer => {
    const [scale, shift] = [weight(`${name}.weight`, (stored) => tf.sub(stored, 1)), weight(`${name}.bias`)];
    return (x) => modulatedLayerNorm(x, forEachOf(x, scale), forEachOf(x, shift), config.layer_norm_eps);
  };
  const residual = (at: string, half: number, branch: Layer): Layer => {
    const [before, gate] = [norm(`${at}.norm${half}`), weight(`${at}.layer_scale${half}.lambda1`)];
    return (x) => gatedSum(x, forEachOf(x, gate), branch(before(x)));
  };

  const grid = Math.floor(SIDE / patchSize);
  const stored = read('embeddings.position_embeddings').values;
  const trained = Math.sqrt(stored.length / width - 1);
  const resized = resizeBicubic(stored.subarray(width), [trained, trained, width], [grid, grid], {
    antialias: false,
  });
  const positions = hold(tf.tensor1d(resized));
  const classToken = hold(
    tf.tensor1d(read('embeddings.cls_token').values.map((value, at) => value + stored[at])),
  );
  const projection = 'embeddings.patch_embeddings.projection';
  const [kernel, bias] = [
    weight(`${projection}.weight`, (x) => tf.transpose(x, [2, 3, 1, 0])),
    weight(`${projection}.bias`),
  ];
  const embed: Layer = (x) => {
    const residual = tf.reshape(forEachOf(x, positions), [-1, grid, grid, width]);
    const patches = conv2d(x, kernel, { bias, residual, stride: patchSize, padding: [0, 0] });
    return tf.concat(
      [forEachOf(x, classToken), patches].map((part) => tf.reshape(part, [x.shape[0], -1, width])),
      1,
    );
  };

  const blocks = Array.from({ length: config.num_hidden_layers }, (_, index) => {
    const at = `encoder.layer.${index}`;
    const [query, key, value, output] = [
      'attention.query',
      'attention.key',
      'attention.value',
      'output.dense',
    ].map((name) => dense(`${at}.attention.${name}`));
    const [widen, narrow] = ['fc1', 'fc2'].map((name) => dense(`${at}.mlp.${name}`));
    return [
      residual(at, 1, (h) => output(attention(query(h), key(h), value(h), config.num_attention_heads))),
      residual(at, 2, (h) => narrow(activate(widen(h), 'gelu'))),
    ];
  });
  const lastNorm = norm('layernorm');
  const pool: Layer = (h) => tf.reshape(lastNorm(tf.slice(h, [0, 0], [-1, 1])), [-1, width]);
  return (x) =>
    [embed, ...blocks.flat(), pool].reduce((h, layer) => {
      const next = tf.tidy(() => layer(h));
      if (h !== x) h.dispose();
      return next;
    }, x);
}

export async function importDinov2(folder: Folder): Promise<Dinov2> {
  const config = configSchema.safeParse(await readJson(folder, 'config.json'));
  if (!config.success)
    throw new InputError(`${folder.name} has no config.json of a small, base or large DINOv2 model.`);
  const tensors = new Map(await readTensors(folder, '', 'model'));
  const held: tf.Tensor[] = [];
  const read = (name: string): { shape: number[]; values: Float32Array } => {
    const tensor = tensors.get(name);
    if (!tensor) throw new InputError(`${folder.name} has no tensor ${name}.`);
    return { shape: [...tensor.shape], values: tensor.read() };
  };
  try {
    const network = buildNetwork(config.data, read, (tensor) => held[held.push(tensor) - 1]);
    return {
      name: folder.name,
      async extract(images) {
        if (images.rank !== 4 || (images.shape[3] as number) > 4)
          throw new InputError(
            `DINOv2 takes images of 1 to 4 channels, not samples of [${images.shape.slice(1)}].`,
          );
        const parts: tf.Tensor[] = [];
        try {
          for (let first = 0; first < images.shape[0]; first += BATCH) {
            const batch = tf.slice(images, first, Math.min(BATCH, images.shape[0] - first));
            parts.push(await consuming(await consuming(batch, pixelValues), network));
          }
          return tf.concat(parts);
        } finally {
          tf.dispose(parts);
        }
      },
      dispose: () => tf.dispose(held),
    };
  } catch (error) {
    tf.dispose(held);
    throw error;
  }
}

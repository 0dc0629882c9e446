// DINOv2 (Oquab et al. 2024), from a folder of transformers' Dinov2Model, for judging samples.
import { initializers, type Layer, layers, type Parameter, Scope } from '@langevin/backbones';
import { activate, attention, consuming, embedding, gatedSum } from '@langevin/backend';
import { bytesOf, FrozenTensor, type StoredWeight } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { type Folder, type LoadOptions, readJson, WeightFiles } from '@langevin/hub';
import { frozenModule, quantizeModule, resizeBicubic } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';

/** It fits the `features` of `evaluate`. */
export interface Dinov2 {
  readonly name: string;
  /** From images of any size to the last class token, [batch, width]. */
  extract(images: tf.Tensor): Promise<tf.Tensor>;
  dispose(): void;
}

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
  mlp_ratio: z.number().positive().default(4),
  image_size: size.default(224),
  patch_size: size,
  layer_norm_eps: z.number().positive().default(1e-6),
});

/** Resized, in colour and standardized. Transparent parts lie on white. */
async function pixelValues(images: tf.Tensor, side: number): Promise<tf.Tensor> {
  const [batch, ...shape] = images.shape;
  const channels = shape[2];
  const resized = resizeBicubic(await images.data<'float32'>(), shape, [side, side], { antialias: true });
  const values = new Float32Array(batch * side * side * 3);
  for (let pixel = 0; pixel < batch * side * side; pixel++) {
    const opacity = channels % 2 === 0 ? (resized[(pixel + 1) * channels - 1] + 1) / 2 : 1;
    for (let colour = 0; colour < 3; colour++) {
      const value = (resized[pixel * channels + (channels < 3 ? 0 : colour)] + 1) / 2;
      values[3 * pixel + colour] = (opacity * value + 1 - opacity - MEANS[colour]) / DEVIATIONS[colour];
    }
  }
  return tf.tensor(values, [batch, side, side, 3]);
}

const POSITIONS = 'embeddings.position_embeddings';

/** The parameters under transformers' names, and the stages from pixels to features. */
function buildNetwork(config: z.output<typeof configSchema>): { parameters: Parameter[]; stages: Layer[] } {
  const { hidden_size: width, patch_size: size, layer_norm_eps: epsilon } = config;
  const scope = new Scope();
  const table = (name: string, ...shape: number[]): Parameter =>
    Object.assign(scope.parameter(name, shape, initializers.constant(0)), { isTable: true });

  const classToken = table('embeddings.cls_token', 1, 1, width);
  const positions = table(POSITIONS, 1, 1 + Math.floor(config.image_size / size) ** 2, width);
  const patches = layers.conv(scope.child('embeddings.patch_embeddings.projection'), 3, width, {
    size,
    stride: size,
    padding: [0, 0],
  });
  const embed: Layer = (x, pass) => {
    const first = tf.add(tf.zeros([x.shape[0], 1, width]), pass.weight(classToken));
    return tf.add(
      tf.concat([first, tf.reshape(patches(x, pass), [x.shape[0], -1, width])], 1),
      pass.weight(positions),
    );
  };

  const blocks = Array.from({ length: config.num_hidden_layers }, (_, index) => {
    const at = `encoder.layer.${index}`;
    const dense = (name: string, inputs = width, outputs = width): Layer =>
      layers.linear(scope.child(at, name), inputs, outputs);
    const residual = (half: number, branch: Layer): Layer => {
      const norm = layers.layerNorm(scope.child(at, `norm${half}`), width, { epsilon });
      const gate = table(`${at}.layer_scale${half}.lambda1`, width);
      return (x, pass) => {
        const gates = embedding(
          tf.reshape(pass.weight(gate), [1, width]),
          new Array<number>(x.shape[0]).fill(0),
        );
        return gatedSum(x, gates, branch(norm(x, pass), pass));
      };
    };
    const [q, k, v] = ['query', 'key', 'value'].map((name) => dense(`attention.attention.${name}`));
    const output = dense('attention.output.dense');
    const inner = Math.floor(width * config.mlp_ratio);
    const [widen, narrow] = [dense('mlp.fc1', width, inner), dense('mlp.fc2', inner, width)];
    return [
      residual(1, (h, pass) =>
        output(attention(q(h, pass), k(h, pass), v(h, pass), config.num_attention_heads), pass),
      ),
      residual(2, (h, pass) => narrow(activate(widen(h, pass), 'gelu'), pass)),
    ];
  });
  const lastNorm = layers.layerNorm(scope.child('layernorm'), width, { epsilon });
  const pool: Layer = (h, pass) => tf.reshape(lastNorm(tf.slice(h, [0, 0], [-1, 1]), pass), [-1, width]);
  return { parameters: scope.parameters, stages: [embed, ...blocks.flat(), pool] };
}

/** The class token's position, and then those of the patches on a grid of another size. */
function resizedPositions(stored: Float32Array, width: number, grid: number): StoredWeight {
  const trained = Math.sqrt(stored.length / width - 1);
  const values = new Float32Array((1 + grid * grid) * width);
  values.set(stored.subarray(0, width));
  values.set(
    resizeBicubic(stored.subarray(width), [trained, trained, width], [grid, grid], { antialias: false }),
    width,
  );
  return { shape: [1 + grid * grid, width], format: 'float32', bytes: bytesOf(values) };
}

export async function importDinov2(
  folder: Folder,
  { side = 224, ...options }: LoadOptions & { side?: number },
): Promise<Dinov2> {
  const config = configSchema.safeParse(await readJson(folder, 'config.json')).data;
  if (!config)
    throw new InputError(`${folder.name} has no config.json of a small, base or large DINOv2 model.`);
  const { parameters, stages } = buildNetwork(config);
  const files = await WeightFiles.open(folder, '', { stem: 'model', rename: (name) => name });
  files.check(parameters, { isPart: true });
  const grid = Math.floor(side / config.patch_size);
  const module = frozenModule(
    'dinov2',
    parameters,
    (parameter) =>
      new FrozenTensor(
        parameter.name === POSITIONS
          ? resizedPositions(files.values(parameter), config.hidden_size, grid)
          : files.stored(parameter),
      ),
  );
  await quantizeModule(module, folder.name, options).catch((error) => {
    module.dispose();
    throw error;
  });
  return {
    name: folder.name,
    async extract(images) {
      if (images.rank !== 4 || (images.shape[3] as number) > 4)
        throw new InputError(
          `DINOv2 takes images of 1 to 4 channels, not samples of [${images.shape.slice(1)}].`,
        );
      const pass = module.weights.pass({ time: [] });
      const parts: tf.Tensor[] = [];
      try {
        for (let first = 0; first < images.shape[0]; first += BATCH) {
          let x = await consuming(tf.slice(images, first, Math.min(BATCH, images.shape[0] - first)), (some) =>
            pixelValues(some, side),
          );
          for (const stage of stages) x = await consuming(x, (input) => tf.tidy(() => stage(input, pass)));
          parts.push(x);
        }
        return tf.concat(parts);
      } finally {
        tf.dispose(parts);
      }
    },
    dispose: () => module.dispose(),
  };
}

// Stable Diffusion's safety checker: CLIP's image transformer, and a threshold on its likeness to each of a few concepts.
import { initializers, type Layer, layers, type Parameter, type Pass, Scope } from '@langevin/backbones';
import { activate, attention, combine, consuming, yieldToEventLoop } from '@langevin/backend';
import { FrozenTensor, readStored } from '@langevin/backend/internal';
import { fields, InputError, parseOptions } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import * as tf from '@tensorflow/tfjs-core';
import type { PackedPart } from '../checkpoint/packed-part.js';
import { resizeBicubic } from './resize.js';

const side = fields.count.max(4096);
const perColour = z.array(z.number()).length(3);

const settingsSchema = z.object({
  width: fields.count,
  innerWidth: fields.count,
  depth: fields.count.max(1000),
  heads: fields.count,
  embeddingWidth: fields.count,
  imageSize: side,
  patchSize: side,
  activation: z.enum(['quick_gelu', 'gelu']),
  epsilon: z.number().positive(),
  /** The shorter side, or the height and the width, before the middle is cut out. */
  resize: z.union([side, z.tuple([side, side])]).optional(),
  /** For values from 0 to 255. */
  means: perColour,
  deviations: perColour,
});

export type SafetyCheckerSettings = z.output<typeof settingsSchema>;

const CONCEPTS = { special_care: 3, concept: 17 };
/** diffusers rounds a score to three decimals before it asks whether it is above 0. */
const LEAST_SCORE = 0.0005;
/** What a concept of special care adds to every later score. */
const SPECIAL_CARE = 0.01;

/** The parameters under transformers' names, and the stages from pixels to an embedding. */
export function buildSafetyChecker(settings: SafetyCheckerSettings): {
  parameters: Parameter[];
  stages: Layer[];
} {
  const { width, innerWidth, heads, patchSize, embeddingWidth, epsilon } = settings;
  const scope = new Scope();
  const table = (name: string, ...shape: number[]): Parameter =>
    scope.parameter(name, shape, initializers.constant(0));
  const norm = (name: string): Layer => layers.layerNorm(scope.child(name), width, { epsilon });

  const grid = Math.floor(settings.imageSize / patchSize);
  const classToken = table('embeddings.class_embedding', width);
  const positions = table('embeddings.position_embedding.weight', 1 + grid * grid, width);
  const patches = layers.conv(scope.child('embeddings.patch_embedding'), 3, width, {
    size: patchSize,
    stride: patchSize,
    padding: [0, 0],
    withoutBias: true,
  });
  const embed: Layer = (x, pass) => {
    const first = tf.add(tf.zeros([x.shape[0], 1, width]), pass.weight(classToken));
    const tokens = tf.concat([first, tf.reshape(patches(x, pass), [x.shape[0], -1, width])], 1);
    return tf.add(tokens, pass.weight(positions));
  };

  // x·sigmoid(1.702x) = silu(1.702x)/1.702.
  const activation = (x: tf.Tensor): tf.Tensor =>
    settings.activation === 'gelu'
      ? activate(x, 'gelu')
      : combine([1 / 1.702, activate(combine([1.702, x]), 'silu')]);
  const blocks = Array.from({ length: settings.depth }, (_, index): Layer => {
    const at = `encoder.layers.${index}`;
    const [norm1, norm2] = [1, 2].map((half) => norm(`${at}.layer_norm${half}`));
    const [q, k, v, out] = ['q', 'k', 'v', 'out'].map((name) =>
      layers.linear(scope.child(at, `self_attn.${name}_proj`), width, width),
    );
    const widen = layers.linear(scope.child(at, 'mlp.fc1'), width, innerWidth);
    const narrow = layers.linear(scope.child(at, 'mlp.fc2'), innerWidth, width);
    return (x, pass) => {
      const h = norm1(x, pass);
      const y = out(attention(q(h, pass), k(h, pass), v(h, pass), heads), pass, { residual: x });
      return narrow(activation(widen(norm2(y, pass), pass)), pass, { residual: y });
    };
  });

  const lastNorm = norm('post_layernorm');
  const project = layers.linear(scope.child('visual_projection'), width, embeddingWidth, {
    withoutBias: true,
  });
  const pool: Layer = (x, pass) => project(lastNorm(tf.slice(x, [0, 0], [-1, 1]), pass), pass);
  // The misspelling is transformers' own.
  const stages = [embed, norm('pre_layrnorm'), ...blocks, pool];
  for (const [kind, count] of Object.entries(CONCEPTS)) {
    table(`${kind}_embeds`, count, embeddingWidth);
    table(`${kind}_embeds_weights`, count);
  }
  return { parameters: scope.parameters, stages };
}

/** As CLIP's image processor prepares 8-bit pictures. Pillow resizes the width first, and rounds after each side. */
async function pixelValues(images: tf.Tensor, settings: SafetyCheckerSettings): Promise<tf.Tensor> {
  const [count, height, width, channels] = images.shape;
  const { resize = [height, width], imageSize, means, deviations } = settings;
  const [rows, columns] = Array.isArray(resize)
    ? resize
    : [height, width].map((length) => Math.floor((resize * length) / Math.min(height, width)));
  const rounded = (values: Float32Array): Float32Array => Float32Array.from(new Uint8ClampedArray(values));
  let levels = rounded((await images.data<'float32'>()).map((value) => 127.5 * (value + 1)));
  levels = rounded(resizeBicubic(levels, [height, width, channels], [height, columns], { antialias: true }));
  levels = rounded(resizeBicubic(levels, [height, columns, channels], [rows, columns], { antialias: true }));

  const [top, left] = [rows, columns].map((length) => Math.floor((length - imageSize) / 2));
  const values = new Float32Array(count * imageSize * imageSize * 3);
  for (let pixel = 0; pixel < values.length / 3; pixel++) {
    const [row, column] = [top + (Math.floor(pixel / imageSize) % imageSize), left + (pixel % imageSize)];
    const isInside = row >= 0 && row < rows && column >= 0 && column < columns;
    const source = ((Math.floor(pixel / imageSize ** 2) * rows + row) * columns + column) * channels;
    for (let colour = 0; colour < 3; colour++) {
      const level = isInside ? levels[source + (channels < 3 ? 0 : colour)] : 0;
      values[3 * pixel + colour] = (level - means[colour]) / deviations[colour];
    }
  }
  return tf.tensor(values, [count, imageSize, imageSize, 3]);
}

function cosine(a: Float32Array, b: Float32Array): number {
  const product = a.reduce((sum, value, index) => sum + value * b[index], 0);
  return product / (Math.hypot(...a) * Math.hypot(...b));
}

function isFlagged(embedding: Float32Array, { tensors }: PackedPart): boolean {
  const passes = (kind: keyof typeof CONCEPTS, margin: number): boolean => {
    const concepts = readStored(tensors[`${kind}_embeds`]);
    return readStored(tensors[`${kind}_embeds_weights`]).some((threshold, row) => {
      const concept = concepts.subarray(row * embedding.length, (row + 1) * embedding.length);
      return cosine(embedding, concept) - threshold + margin > LEAST_SCORE;
    });
  };
  return passes('concept', passes('special_care', 0) ? SPECIAL_CARE : 0);
}

/** For each image, whether the checker flags it. Only one layer's weights are on the backend at a time. */
export async function flaggedImages(
  checker: PackedPart,
  images: tf.Tensor,
  signal?: AbortSignal,
): Promise<boolean[]> {
  const settings = parseOptions(settingsSchema, checker.record, 'safetyChecker');
  const { parameters, stages } = buildSafetyChecker(settings);
  const lost = parameters.find(({ name, shape }) => String(checker.tensors[name]?.shape) !== String(shape));
  if (lost) throw new InputError(`The safety checker is damaged: it lacks ${lost.name} [${lost.shape}].`);
  const used: FrozenTensor[] = [];
  const weight: Pass['weight'] = ({ name }) => {
    const frozen = new FrozenTensor(checker.tensors[name]);
    frozen.retain();
    used.push(frozen);
    return frozen.read();
  };
  let x = await pixelValues(images, settings);
  for (const stage of stages) {
    x = await consuming(x, async (input) => {
      await yieldToEventLoop(signal);
      try {
        return tf.tidy(() => stage(input, { time: [], weight, dropout: (h) => h }));
      } finally {
        for (const frozen of used.splice(0)) frozen.release();
      }
    });
  }
  const embeddings = await x.data<'float32'>().finally(() => x.dispose());
  const width = settings.embeddingWidth;
  return Array.from({ length: images.shape[0] }, (_, index) =>
    isFlagged(embeddings.subarray(index * width, (index + 1) * width), checker),
  );
}

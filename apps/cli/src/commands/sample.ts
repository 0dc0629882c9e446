import { resolve } from 'node:path';
import { InputError } from '@langevin/config';
import { coarseToFine, type DiffusionModel, type GenerateOptions, inversionDefaults } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { conditionOption } from '../conditions.js';
import { drawImages, prepareModelOutput } from '../drawing.js';
import { editPhotos, MAX_RESULTS } from '../editing/edit-photos.js';
import { wholeConditions } from '../editing/whole-conditions.js';
import { filesOf, isTensorFile } from '../input-images.js';
import { isSameFile } from '../inputs.js';
import { loadModel } from '../load-model.js';
import { expectRoom, writeImages } from '../output.js';
import { announce, withProgress } from '../progress.js';
import {
  classesOf,
  decoderOption,
  loraWords,
  openModel,
  runOptions,
  type SamplingFlags,
  shapeOf,
} from '../sampling-flags.js';
import { isPoint, POINTS_IN_A_PLOT } from '../scatter-plot.js';
import { readTensor } from '../tensor-file.js';

interface SampleFlags extends SamplingFlags {
  n?: number;
  noise?: string;
  trajectory?: boolean | string;
  dynamicThreshold?: boolean;
  refine?: string[];
  strength?: number;
}

const MAX_COLUMNS = 32;
const STRIP_FRAMES = 20;
/** A large image takes minutes on a CPU, so by default a prompt gets only one. */
const PIXELS_FOR_PROMPTS = 2 ** 16;

const inversionSchema = z.object({
  steps: z.int().optional(),
  spacing: z.enum(['uniform', 'quadratic', 'karras', 'logsnr']).optional(),
  guidance: z.number().optional(),
  shape: z.array(z.int()).optional(),
  labels: z.array(z.string()).optional(),
  prompts: z.array(z.string()).optional(),
  negativePrompts: z.array(z.string()).optional(),
});

/** The starting noise. If `invert` wrote it, the defaults become those that lead back to its images. */
function noiseOptions(
  model: DiffusionModel,
  path: string,
  flags: SampleFlags,
): ReturnType<typeof inversionDefaults> & Pick<GenerateOptions, 'noise'> {
  const { tensor: noise, metadata } = readTensor(path, 'noise');
  if (metadata.inversion === undefined) return { noise };
  const [inverted, lora] = [metadata.lora ?? 'no --lora', loraWords(flags)];
  if (metadata.lora !== undefined && flags.lora === undefined)
    throw new InputError(
      `${path} was inverted with ${inverted}. Give that again, or with --lora-scale 0 to draw without it.`,
    );
  if (inverted !== lora)
    announce(`Warning: ${path} was inverted with ${inverted}, so ${lora} will not give its images back.`);
  try {
    return { ...inversionDefaults(model), ...inversionSchema.parse(JSON.parse(metadata.inversion)), noise };
  } catch {
    throw new InputError(`${path} is damaged: its "inversion" record cannot be read.`);
  }
}

/** For each sample a row of its noisy images over a row of its predicted clean ones, at up to 20 of the steps. */
async function drawTrajectory(
  model: DiffusionModel,
  options: GenerateOptions,
): Promise<{ images: tf.Tensor; strip: tf.Tensor; columns: number }> {
  const frames: tf.Tensor[] = [];
  let images: tf.Tensor | undefined;
  for await (const { step, steps, level, x, x0 } of model.generateSteps(options)) {
    const shown = Math.floor((step * STRIP_FRAMES) / steps) > Math.floor(((step - 1) * STRIP_FRAMES) / steps);
    // Exploding noise is scaled down, or it would only saturate.
    if (shown)
      frames.push(
        tf.tidy(() => tf.stack([tf.div(x, Math.max(1, Math.hypot(level.alpha, level.sigma))), x0], 1)),
      );
    tf.dispose([images ?? [], x0]);
    images = x;
  }
  return {
    images: images as tf.Tensor,
    strip: tf.reshape(tf.stack(frames, 2), [-1, ...(images as tf.Tensor).shape.slice(1)]),
    columns: frames.length,
  };
}

function checkCombination({ trajectory, refine, noise, size, strength, batchSize }: SampleFlags): void {
  if (refine && (trajectory || noise || size))
    throw new InputError('--refine cannot be used with --trajectory, --noise or --size.');
  if (strength !== undefined && !refine)
    throw new InputError(
      '--strength has an effect only with --refine. To change an image, use `langevin edit`.',
    );
  if (trajectory && batchSize)
    throw new InputError('--trajectory draws one batch, so it takes no --batch-size.');
  if (typeof trajectory === 'string' && !/\.png$/i.test(trajectory))
    throw new InputError(`--trajectory is "${trajectory}": it must end in .png.`);
}

export async function sample(modelPath: string, flags: SampleFlags): Promise<void> {
  checkCombination(flags);
  const { trajectory, refine, strength, dynamicThreshold } = flags;
  const model = await openModel(modelPath, flags);
  const read = { inputs: [flags.noise], models: refine };
  const output = await prepareModelOutput(modelPath, flags, read);
  const conditioned = await conditionOption(
    model,
    flags.condition,
    (files) => files.slice(0, flags.n),
    shapeOf(model, flags),
  );
  const given = {
    ...(flags.noise === undefined ? {} : noiseOptions(model, flags.noise, flags)),
    ...runOptions(model, flags),
    ...conditioned,
    ...(await decoderOption(flags)),
    ...(flags.size && { shape: shapeOf(model, flags) }),
    dynamicThreshold,
  };
  const { condition, size, noise } = flags;
  // --size and --noise each say what shape to draw.
  const isFree = condition !== undefined && !isTensorFile(condition) && !size && !noise;
  const wholes = isFree && (await wholeConditions(model, filesOf(condition).slice(0, flags.n)));
  if (wholes) {
    const length = flags.n ?? wholes.length;
    if (trajectory || refine)
      throw new InputError(
        `${trajectory ? '--trajectory' : '--refine'} needs a --condition of the model's own shape. Crop ${condition} to that first.`,
      );
    if (length > MAX_RESULTS) throw new InputError(`--n is ${length}, but the limit is ${MAX_RESULTS}.`);
    return editPhotos(
      output,
      Array.from({ length }, (_, index) => wholes[index % wholes.length]),
      {
        title: 'sampling',
        options: given,
        call: ({ shape: [nSamples, ...shape] }, options) => model.generate({ ...options, nSamples, shape }),
      },
    );
  }
  const classes =
    flags.prompt?.length ?? classesOf(model, flags)?.length ?? (conditioned.condition ? 0 : model.numClasses);
  const columns = classes > 1 && classes <= MAX_COLUMNS ? classes : undefined;
  const shape = given.shape ?? model.config.inputShape;
  const [height, width] = shape;
  const about = Math.min(
    trajectory ? 4 : 16,
    flags.prompt ? Math.ceil(PIXELS_FOR_PROMPTS / (height * width)) : 16,
  );
  const usualCount = Math.max(
    flags.prompt?.length ?? 1,
    columns ? columns * (trajectory ? 1 : Math.ceil(about / columns)) : about,
  );
  const options = {
    ...given,
    nSamples:
      flags.n ??
      given.noise?.shape[0] ??
      conditioned.condition?.image.shape[0] ??
      (isPoint(shape) && output.kind === 'grid' ? POINTS_IN_A_PLOT : usualCount),
  };
  const layout = { columns: columns && Math.min(columns, options.nSamples) };

  if (trajectory) {
    const strip =
      trajectory === true ? output : await prepareModelOutput(modelPath, { ...flags, out: trajectory }, read);
    if (
      strip !== output &&
      (resolve(strip.path) === resolve(output.path) || isSameFile(strip.path, output.path))
    )
      throw new InputError(`--trajectory and --out are both ${output.path}. Give the strip another name.`);
    if (isPoint(shape) && strip.kind === 'grid')
      throw new InputError(
        '--trajectory draws pictures, but the model draws points. Use --trajectory --out x.safetensors.',
      );
    const frames = 2 * Math.min(STRIP_FRAMES, options.steps ?? STRIP_FRAMES);
    expectRoom(strip, frames * options.nSamples, shape);
    expectRoom(output, options.nSamples, shape);
    const drawn = await withProgress('sampling', (onProgress) =>
      drawTrajectory(model, { ...options, onProgress }),
    );
    if (strip !== output) await writeImages(output, drawn.images, layout);
    await writeImages(strip, drawn.strip, drawn);
    return;
  }
  const finer = await Promise.all(
    (refine ?? []).map((path) => loadModel(path, { frozen: true, safetyChecker: flags.safetyChecker })),
  );
  const largest = finer.at(-1)?.config.inputShape ?? shape;
  await drawImages(
    output,
    { title: 'sampling', count: options.nSamples, shape: largest, ...layout },
    (hooks) =>
      refine
        ? coarseToFine([model, ...finer], { ...options, strength, ...hooks })
        : model.generate({ ...options, ...hooks }),
  );
}

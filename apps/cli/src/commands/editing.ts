import { InputError } from '@langevin/config';
import * as models from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { conditionOption } from '../conditions.js';
import { drawImages, keepingBatches, partialPath, prepareModelOutput } from '../drawing.js';
import { readImages } from '../input-images.js';
import { readMask } from '../masks.js';
import { announce, say } from '../progress.js';
import {
  decoderOption,
  loraWords,
  openModel,
  runOptions,
  type SamplingFlags,
  shapeOf,
} from '../sampling-flags.js';
import { writeTensor } from '../tensor-file.js';

interface ImageFlags extends SamplingFlags {
  image: string;
  /** Variations of each image. */
  n?: number;
}

const MAX_VARIATIONS = 1000;

async function inputs(model: models.DiffusionModel, flags: ImageFlags): Promise<tf.Tensor> {
  const images = await readImages(flags.image, shapeOf(model, flags));
  const { n = Math.ceil((flags.prompt?.length ?? 1) / images.shape[0]) } = flags;
  if (n > MAX_VARIATIONS)
    throw new InputError(`--n is ${n}, but the limit is ${MAX_VARIATIONS}. Use several seeds.`);
  return tf.concat(new Array<tf.Tensor>(n).fill(images));
}

function conditionFor(
  model: models.DiffusionModel,
  { condition }: SamplingFlags,
  { shape: [count] }: tf.Tensor,
): ReturnType<typeof conditionOption> {
  return conditionOption(model, condition, (files) => {
    if (files.length > count)
      announce(`Warning: --condition has ${files.length} files, and only the first ${count} will be used.`);
    return files.slice(0, count);
  });
}

export async function edit(modelPath: string, flags: ImageFlags & { strength?: number }): Promise<void> {
  const model = await openModel(modelPath, flags);
  const [output, images] = [
    await prepareModelOutput(flags.out, modelPath, flags.image, flags.condition),
    await inputs(model, flags),
  ];
  const options = {
    ...runOptions(model, flags),
    ...(await conditionFor(model, flags, images)),
    ...(await decoderOption(flags)),
    strength: flags.strength,
  };
  await drawImages(output, { title: 'editing', count: images.shape[0] }, (hooks) =>
    models.imageToImage(model, images, { ...options, ...hooks }),
  );
}

export async function inpaint(
  modelPath: string,
  flags: ImageFlags & { mask: string; resamples?: number; jumpLength?: number },
): Promise<void> {
  const model = await openModel(modelPath, flags);
  const [output, images, mask] = [
    await prepareModelOutput(flags.out, modelPath, flags.image, flags.mask, flags.condition),
    await inputs(model, flags),
    await readMask(flags.mask, flags.image, shapeOf(model, flags)),
  ];
  const options = {
    ...runOptions(model, flags),
    ...(await conditionFor(model, flags, images)),
    ...(await decoderOption(flags)),
    resamples: flags.resamples,
    jumpLength: flags.jumpLength,
  };
  await drawImages(output, { title: 'inpainting', count: images.shape[0] }, (hooks) =>
    models.inpaint(model, images, mask, { ...options, ...hooks }),
  );
}

export async function invert(modelPath: string, flags: ImageFlags & { iterations?: number }): Promise<void> {
  if (!/\.safetensors$/i.test(flags.out))
    throw new InputError(`--out is "${flags.out}": noise is a tensor, so it must end in .safetensors.`);
  const model = await openModel(modelPath, flags);
  const [output, images] = [
    await prepareModelOutput(flags.out, modelPath, flags.image, flags.condition),
    await inputs(model, flags),
  ];
  const { batchSize, ...inversion } = {
    steps: Math.min(50, model.schedule.numTimesteps ?? 50),
    ...runOptions(model, flags),
  };
  const write = async (path: string, noise: tf.Tensor): Promise<void> => {
    await writeTensor(path, 'noise', noise, {
      inversion: JSON.stringify({ ...inversion, shape: flags.size && shapeOf(model, flags) }),
      ...(flags.lora && { lora: loraWords(flags) }),
    });
    say(
      `Wrote the noise to ${path}. \`langevin sample\` with it as --noise${flags.condition ? ' and the same --condition' : ''} gives the images back.`,
    );
  };
  const options = {
    ...inversion,
    ...(await conditionFor(model, flags, images)),
    batchSize,
    iterations: flags.iterations,
  };
  await keepingBatches(
    'inverting',
    async (hooks) => write(output.path, await models.invert(model, images, { ...options, ...hooks })),
    (finished) => write(partialPath(output.path), finished),
  );
}

export async function interpolate(
  modelPath: string,
  flags: SamplingFlags & { from: string; to: string; frames: number; iterations?: number },
): Promise<void> {
  const model = await openModel(modelPath, flags);
  const { frames, iterations } = flags;
  const output = await prepareModelOutput(flags.out, modelPath, flags.from, flags.to, flags.condition);
  const [from, to] = [
    await readImages(flags.from, shapeOf(model, flags)),
    await readImages(flags.to, shapeOf(model, flags)),
  ];
  const options = {
    ...runOptions(model, flags),
    ...(await conditionOption(model, flags.condition)),
    frames,
    iterations,
  };
  await drawImages(
    output,
    { title: 'interpolating', count: from.shape[0] * frames, columns: frames },
    (hooks) => models.interpolate(model, from, to, { ...options, ...hooks }),
  );
}

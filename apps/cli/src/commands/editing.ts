import { InputError } from '@langevin/config';
import * as models from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { readImages } from '../input-images.js';
import { readMask } from '../masks.js';
import { prepareOutput, writeImages } from '../output.js';
import { say, withProgress } from '../progress.js';
import { openModel, runOptions, type SamplingFlags } from '../sampling-flags.js';
import { writeTensor } from '../tensor-file.js';

interface ImageFlags extends SamplingFlags {
  image: string;
  /** Variations of each image. */
  n?: number;
}

const MAX_VARIATIONS = 1000;

async function inputs(model: models.DiffusionModel, { image, n = 1 }: ImageFlags): Promise<tf.Tensor> {
  if (n > MAX_VARIATIONS)
    throw new InputError(`--n is ${n}, but the limit is ${MAX_VARIATIONS}. Use several seeds.`);
  return tf.concat(new Array<tf.Tensor>(n).fill(await readImages(image, model.config.inputShape)));
}

export async function edit(modelPath: string, flags: ImageFlags & { strength?: number }): Promise<void> {
  const model = await openModel(modelPath, flags);
  const [output, images] = [await prepareOutput(flags.out), await inputs(model, flags)];
  const options = { ...runOptions(model, flags), strength: flags.strength };
  await writeImages(
    output,
    await withProgress('editing', (onProgress) =>
      models.imageToImage(model, images, { ...options, onProgress }),
    ),
  );
}

export async function inpaint(
  modelPath: string,
  flags: ImageFlags & { mask: string; resamples?: number; jumpLength?: number },
): Promise<void> {
  const model = await openModel(modelPath, flags);
  const [output, images, mask] = [
    await prepareOutput(flags.out),
    await inputs(model, flags),
    await readMask(flags.mask, flags.image, model),
  ];
  const options = { ...runOptions(model, flags), resamples: flags.resamples, jumpLength: flags.jumpLength };
  await writeImages(
    output,
    await withProgress('inpainting', (onProgress) =>
      models.inpaint(model, images, mask, { ...options, onProgress }),
    ),
  );
}

export async function invert(modelPath: string, flags: ImageFlags & { iterations?: number }): Promise<void> {
  if (!/\.safetensors$/i.test(flags.out))
    throw new InputError(`--out is "${flags.out}": noise is a tensor, so it must end in .safetensors.`);
  const model = await openModel(modelPath, flags);
  const [output, images] = [await prepareOutput(flags.out), await inputs(model, flags)];
  const { batchSize, ...inversion } = {
    steps: Math.min(50, model.schedule.numTimesteps ?? 50),
    ...runOptions(model, flags),
  };
  const noise = await withProgress('inverting', (onProgress) =>
    models.invert(model, images, { ...inversion, batchSize, iterations: flags.iterations, onProgress }),
  );
  await writeTensor(output.path, 'noise', noise, { inversion: JSON.stringify(inversion) });
  say(`Wrote the noise to ${output.path}. \`langevin sample\` with it as --noise gives the images back.`);
}

export async function interpolate(
  modelPath: string,
  flags: SamplingFlags & { from: string; to: string; frames: number; iterations?: number },
): Promise<void> {
  const model = await openModel(modelPath, flags);
  const { frames, iterations } = flags;
  const output = await prepareOutput(flags.out);
  const [from, to] = [
    await readImages(flags.from, model.config.inputShape),
    await readImages(flags.to, model.config.inputShape),
  ];
  const options = { ...runOptions(model, flags), frames, iterations };
  const images = await withProgress('interpolating', (onProgress) =>
    models.interpolate(model, from, to, { ...options, onProgress }),
  );
  await writeImages(output, images, { columns: frames });
}

// The jobs on the trained model.
import { combine } from '@langevin/backend';
import { type Picture, toPictures } from '@langevin/data';
import { type DiffusionModel, imageToImage, inpaint } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import type { Job } from './job.js';

export interface Settings {
  sampler: string;
  steps: number;
  guidance: number;
  seed: number;
}

const COUNT = 4;
const FRAMES = 8;

const toTensor = ({ data, height, width, channels }: Picture): tf.Tensor =>
  tf.tensor(
    Float32Array.from(data, (byte) => byte / 127.5 - 1),
    [1, height, width, channels],
  );

/** The prompt without the words that the model lacks, which the visitor is told of. */
function knownPartOf(prompt: string, { textEncoder }: DiffusionModel, { update }: Job): string {
  const words = prompt.match(/[\p{L}\p{N}\p{Extended_Pictographic}]+/gu) ?? [];
  const knownFormOf = (word: string): string | undefined =>
    [word, word.replace(/(?<=..)s$/i, '')].find((form) => !textEncoder?.hasUnknownTokens?.(form));
  const unknown = new Set(words.filter((word) => !knownFormOf(word)));
  const known = words.flatMap((word) => knownFormOf(word) ?? []);
  if (unknown.size > 0) update({ note: `The model does not know these words: ${[...unknown].join(', ')}.` });
  if (known.length === 0) update({ note: 'With no word that it knows, it draws at random, and poorly.' });
  return known.join(' ');
}

/** Shows the samples at each step, as they lose their noise. */
export async function sample(
  model: DiffusionModel,
  prompt: string,
  settings: Settings,
  job: Job,
): Promise<void> {
  const options = { ...settings, prompts: [knownPartOf(prompt, model, job)], nSamples: COUNT };
  for await (const { step, steps, x, x0 } of model.generateSteps({ ...options, signal: job.signal })) {
    job.update({ step, steps, pictures: await toPictures(x) });
    tf.dispose([x, x0]);
  }
}

export async function paint(
  model: DiffusionModel,
  prompt: string,
  settings: Settings,
  { picture, mask }: { picture: Picture; mask: number[] },
  job: Job,
): Promise<void> {
  const images = tf.concat(new Array<tf.Tensor>(COUNT).fill(toTensor(picture)));
  const painted = await inpaint(model, images, tf.tensor(mask, [picture.height, picture.width]), {
    ...settings,
    prompts: [knownPartOf(prompt, model, job)],
    resamples: 2,
    signal: job.signal,
    onProgress: job.update,
  });
  job.update({ pictures: await toPictures(painted) });
}

/** A cross-fade, noised and denoised (Ho et al. 2020, section 4.4). Inverting this model takes too many steps. */
export async function blend(model: DiffusionModel, ends: Picture[], { signal, update }: Job): Promise<void> {
  const [from, to] = ends.map(toTensor);
  const fades = Array.from({ length: FRAMES }, (_, frame) => frame / (FRAMES - 1)).map((share) =>
    combine([1 - share, from], [share, to]),
  );
  const options = { prompts: '', guidance: 1, strength: 0.5, steps: 12, signal, onProgress: update };
  update({ pictures: await toPictures(await imageToImage(model, tf.concat(fades), options)) });
}

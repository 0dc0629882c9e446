import { InputError } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { copyShare, evaluate, type Features, nearestNeighbours } from '@langevin/training/metrics';
import * as tf from '@tensorflow/tfjs-core';
import { conditionOption } from '../conditions.js';
import { openData } from '../data.js';
import { prepareModelOutput } from '../drawing.js';
import { importModule } from '../engine.js';
import { evenlySpaced } from '../evenly-spaced.js';
import { downloading } from '../load-model.js';
import { writeImages } from '../output.js';
import type { Output } from '../output-guard.js';
import { withProgress } from '../progress.js';
import { openModel, runOptions, type SamplingFlags } from '../sampling-flags.js';
import { shiftOf } from '../train/notes.js';
import { type DataFlags, dataSourceOf } from '../train/run-folder.js';

interface EvalFlags extends SamplingFlags, DataFlags {
  n: number;
  maxReal?: number;
  features?: string;
}

const SHOWN = 16;
const CHECKED_FOR_COPIES = 500;

async function loadFeatures(name: string): Promise<Features> {
  if (name === 'dinov2') {
    const { loadDinov2 } = await import('@langevin/diffusers/node');
    return downloading((options) => loadDinov2(undefined, options));
  }
  const { default: features } = (await importModule(name)) as { default?: Features };
  if (typeof features?.extract !== 'function')
    throw new InputError(`${name} must export { name, extract(images) } as its default.`);
  return features;
}

/** A row for each of the first samples: the sample, then its nearest training images. */
async function drawNearest(output: Output, samples: tf.Tensor, dataset: Dataset): Promise<void> {
  const shown = tf.slice(samples, 0, Math.min(SHOWN, samples.shape[0]));
  const nearest = await withProgress('nearest neighbours', (onProgress) =>
    nearestNeighbours(shown, dataset, { onProgress }),
  );
  const rows: tf.Tensor[] = [];
  for (const [sample, neighbours] of nearest.entries()) {
    const { values } = await dataset.read(neighbours.map(({ index }) => index));
    rows.push(tf.slice(shown, sample, 1), tf.tensor(values, [neighbours.length, ...dataset.shape]));
  }
  await writeImages(output, tf.concat(rows), { columns: 1 + nearest[0].length });
}

export async function evaluateModel(modelPath: string, flags: EvalFlags): Promise<void> {
  const model = await openModel(modelPath, flags);
  const output = await prepareModelOutput(modelPath, flags, { data: [flags.data, flags.condition] });
  const features = flags.features === undefined ? undefined : await loadFeatures(flags.features);
  const { condition, ...images } = dataSourceOf(modelPath, model, flags);
  // From all over the folder, since its first files may be of one class.
  const conditioned = await conditionOption(model, condition, (files) => evenlySpaced(files, flags.n));
  const { inputShape, textEncoder } = model.config;
  const dataset = await openData(images, { inputShape, numClasses: 0, textEncoder });
  const prompts = dataset.captions && evenlySpaced(dataset.captions, flags.n);
  const samples = await withProgress('sampling', (onProgress) =>
    model.generate({ ...runOptions(model, flags), ...conditioned, prompts, nSamples: flags.n, onProgress }),
  );
  const result = await withProgress('comparing', (onProgress) =>
    evaluate(samples, dataset, { features, maxReal: flags.maxReal, onProgress }),
  );
  await drawNearest(output, samples, dataset);
  const compared = tf.slice(samples, 0, Math.min(CHECKED_FOR_COPIES, flags.n));
  const copies = await withProgress('looking for copies', (onProgress) =>
    copyShare(compared, dataset, { shift: shiftOf(modelPath), onProgress }),
  );
  console.log(JSON.stringify({ ...result, copyShare: copies }, null, 2));
}

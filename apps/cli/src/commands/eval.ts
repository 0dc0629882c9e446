import { InputError } from '@langevin/config';
import type { Dataset } from '@langevin/data';
import { copyShare, evaluate, type Features, nearestNeighbours } from '@langevin/training/metrics';
import * as tf from '@tensorflow/tfjs-core';
import { importModule } from '../devices/engine.js';
import type { Flags } from '../flags/table.js';
import { readConditions } from '../inputs/conditions.js';
import { needsOf, openData } from '../inputs/data.js';
import { evenlySpaced } from '../inputs/images.js';
import { downloading } from '../inputs/model.js';
import { openModel, runOptions } from '../inputs/sampling-options.js';
import { type Output, prepareModelOutput } from '../outputs/guard.js';
import { writeImages } from '../outputs/write.js';
import { notesIn, trainedData } from '../run/stored.js';
import { withProgress } from '../terminal/progress.js';
import { copySearch } from '../train/copy-search.js';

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
  await writeImages(output, tf.concat(rows), 1 + nearest[0].length);
}

export async function evaluateModel(flags: Flags<'eval'>): Promise<void> {
  const model = await openModel(flags);
  const output = prepareModelOutput(flags, { data: [flags.data, ...Object.values(flags.condition ?? {})] });
  const features = flags.features === undefined ? undefined : await loadFeatures(flags.features);
  const { conditions, path, captionLines } = trainedData(model, flags);
  const { inputShape } = model.config;
  // From all over the folder, since its first files may be of one class.
  const condition = await readConditions(model, conditions, inputShape, (files) =>
    evenlySpaced(files, flags.n),
  );
  const dataset = await openData({ path, captionLines }, { ...needsOf(model), numClasses: 0, pictures: {} });
  const prompts = dataset.captions && evenlySpaced(dataset.captions, flags.n);
  const options = { ...(await runOptions(model, flags)), condition, prompts, nSamples: flags.n };
  const samples = await withProgress('sampling', (onProgress) => model.generate({ ...options, onProgress }));
  const result = await withProgress('comparing', (onProgress) =>
    evaluate(samples, dataset, { features, maxReal: flags.maxReal, onProgress }),
  );
  await drawNearest(output, samples, dataset);
  const compared = tf.slice(samples, 0, Math.min(CHECKED_FOR_COPIES, flags.n));
  const copies = await withProgress('looking for copies', (onProgress) =>
    copyShare(compared, dataset, { ...copySearch(model, notesIn(flags.model)?.run.augment), onProgress }),
  );
  console.log(JSON.stringify({ ...result, copyShare: copies }, null, 2));
}

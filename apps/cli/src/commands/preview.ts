import { randomKey, splitKey } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { augmentSamples, measureCaptions } from '@langevin/data';
import { createModel } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { startEngine } from '../devices/engine.js';
import type { Flags } from '../flags/table.js';
import { readConfigFile } from '../inputs/config-file.js';
import { flaggedData, hasShapesFor, needsIn, needsOf, openData, pathsOf, withSize } from '../inputs/data.js';
import { evenlySpaced, MAX_VALUES } from '../inputs/images.js';
import { newTextEncoder } from '../inputs/model.js';
import { printable } from '../outputs/caption-sheet.js';
import { prepareOutput } from '../outputs/guard.js';
import { conditionImages, sideBySide } from '../outputs/side-by-side.js';
import { writeImages } from '../outputs/write.js';
import { say } from '../terminal/progress.js';
import { recipeFor, splitTraining } from '../train/settings.js';

const USUAL_COUNT = { grid: 256, folder: 10_000, tensor: 10_000 };
const BATCH = 64;

export async function preview(flags: Flags<'preview'>): Promise<void> {
  const [file, source] = [await readConfigFile(flags.config), flaggedData(flags)];
  await startEngine({ backend: 'wasm', plugin: flags.plugin });
  const { run, trainer } = splitTraining(file.training ?? {});
  const output = prepareOutput(flags, { data: pathsOf(source) });
  const needs = { ...needsIn(withSize(file.model ?? {}, flags.size), source), size: flags.size };
  const found = await openData(source, { ...needs, textEncoder: needs.textEncoder ?? flags.textEncoder });
  const encoder = await newTextEncoder(flags.textEncoder, needs.textEncoder);
  if (encoder) await measureCaptions(found, encoder);
  const asEncoded = encoder && {
    textEncoder: encoder.config,
    condition: { ...found.condition, sequence: encoder.width },
  };
  // A config that training would refuse is refused here too.
  const model = file.model && createModel(recipeFor({ ...found, ...asEncoded }, file.model, {}).model);
  const dataset = !model || hasShapesFor(model, found) ? found : await openData(source, needsOf(model));
  const { shape, size, classNames } = dataset;
  const length = tf.util.sizeFromShape([...shape]);
  // A condition stays in the same row as its image.
  const together = 1 + Object.keys(source.conditions ?? {}).length;
  const most = Math.floor(MAX_VALUES / length / together);
  const count = Math.min(size, flags.n ?? Math.min(most, USUAL_COUNT[output.kind]));
  if (count > most)
    throw new InputError(
      `--n is ${flags.n}, but at most ${most} images of ${shape.join('×')} fit in one preview.`,
    );

  // A grid is for looking at, so it has some of every class.
  const isSpread = output.kind === 'grid' && flags.n === undefined;
  const shown = evenlySpaced([...Array(isSpread ? size : count).keys()], count);
  const batches: tf.Tensor[] = [];
  for (let first = 0; first < count; first += BATCH) {
    const indices = shown.slice(first, first + BATCH);
    const samples = await dataset.read(indices);
    const keys = indices.map((index) =>
      splitKey(randomKey(flags.seed ?? trainer.seed ?? 0), 'augment', index),
    );
    augmentSamples(samples, shape, keys, run.augment);
    const images = [
      ...Object.values(conditionImages(samples)),
      tf.tensor(samples.values, [indices.length, ...shape]),
    ];
    batches.push(together > 1 ? await sideBySide(images) : images[0]);
    if (together > 1) tf.dispose(images);
  }
  say(`Size: ${shape.join('×')}`);
  if (classNames) say(`Classes: ${classNames.join(', ')}`);
  await writeImages(output, tf.concat(batches), together * Math.ceil(Math.sqrt(count / together)));
  for (const [place, index] of shown.entries())
    for (const caption of dataset.allCaptions?.[index] ?? dataset.captions?.slice(index, index + 1) ?? [])
      console.log(`${place}\t${printable(caption)}`);
  if (count < size)
    say(`They show ${isSpread ? '' : 'the first '}${count} of the ${size} samples. Ask for more with --n.`);
}

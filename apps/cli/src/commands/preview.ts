import { randomKey, splitKey } from '@langevin/backend';
import { InputError } from '@langevin/config';
import { augmentSamples } from '@langevin/data';
import { measureCaptions } from '@langevin/data/internal';
import * as tf from '@tensorflow/tfjs-core';
import { readConfigFile } from '../config-file.js';
import { type DataSource, openData } from '../data.js';
import { startEngine } from '../engine.js';
import { evenlySpaced } from '../evenly-spaced.js';
import { writeImages } from '../output.js';
import { prepareOutput } from '../output-guard.js';
import { say } from '../progress.js';
import { conditionImages, sideBySide } from '../side-by-side.js';
import { printable } from '../train/caption-sheet.js';
import { recipeFor, splitTraining } from '../train/settings.js';
import { newTextEncoder } from '../train/text-encoder.js';

interface PreviewFlags {
  data?: string;
  condition?: string;
  textEncoder?: string;
  captionLines?: DataSource['captionLines'];
  config?: string;
  out: string;
  n?: number;
  seed?: number;
  plugin?: string[];
}

const USUAL_COUNT = { grid: 256, folder: 10_000, tensor: 10_000 };
const MAX_VALUES = 2 ** 28;
const BATCH = 64;

export async function preview(flags: PreviewFlags): Promise<void> {
  const file = await readConfigFile(flags.config);
  const { run, trainer } = splitTraining({
    ...file.training,
    ...(flags.seed !== undefined && { seed: flags.seed }),
  });
  const output = await prepareOutput(flags, { data: [flags.data, flags.condition] });
  await startEngine({ backend: 'wasm', plugin: flags.plugin });
  const named = file.model?.textEncoder;
  const dataset = await openData(
    { path: flags.data, condition: flags.condition, captionLines: flags.captionLines },
    { ...file.model, textEncoder: named ?? flags.textEncoder },
  );
  const encoder = await newTextEncoder(flags.textEncoder, named);
  if (encoder) await measureCaptions(dataset, encoder);
  const asEncoded = encoder && {
    textEncoder: encoder.config,
    condition: { ...dataset.condition, sequence: encoder.width },
  };
  // A config that training would refuse is refused here too.
  if (file.model) recipeFor({ ...dataset, ...asEncoded }, file.model, {});
  const { shape, size, classNames } = dataset;
  const length = tf.util.sizeFromShape([...shape]);
  const most = Math.floor(MAX_VALUES / length / (dataset.condition ? 2 : 1));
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
    const keys = indices.map((index) => splitKey(randomKey(trainer.seed ?? 0), 'augment', index));
    augmentSamples(samples, shape, keys, run.augment);
    const [conditions, images] = [
      conditionImages(samples),
      tf.tensor(samples.values, [indices.length, ...shape]),
    ];
    batches.push(conditions ? await sideBySide([conditions, images]) : images);
    if (conditions) tf.dispose([conditions, images]);
  }
  say(`Size: ${shape.join('×')}`);
  if (classNames) say(`Classes: ${classNames.join(', ')}`);
  // A condition stays in the same row as its image.
  const columns = dataset.condition && 2 * Math.ceil(Math.sqrt(count / 2));
  await writeImages(output, tf.concat(batches), { columns });
  for (const [place, index] of shown.entries())
    for (const caption of dataset.allCaptions?.[index] ?? dataset.captions?.slice(index, index + 1) ?? [])
      console.log(`${place}\t${printable(caption)}`);
  if (count < size)
    say(`They show ${isSpread ? '' : 'the first '}${count} of the ${size} samples. Ask for more with --n.`);
}

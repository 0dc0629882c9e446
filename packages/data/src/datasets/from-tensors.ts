import { fields, InputError, parseOptions, section, warn } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { expectNumberTensor } from '../arguments.js';
import { withCaptions } from '../captions/captions.js';
import type { Warn } from '../warnings.js';
import { type Dataset, inMemory } from './dataset.js';
import { FAR_OUT_OF_RANGE, type TensorCondition, withTensorCondition } from './tensor-condition.js';

const schema = section({
  labels: z
    .custom(
      (value) => typeof value === 'object' && value !== null && ('length' in value || 'dataId' in value),
      'expected a list or a tensor of whole numbers.',
    )
    .optional(),
  classNames: z.array(z.string()).optional(),
  captions: z.array(z.string()).optional(),
  condition: z.unknown().optional(),
  onWarning: fields.callback<Warn>(),
});

/** Rounding may leave a value this far outside [-1, 1]. */
const SLACK = 1e-3;

/** A copy of images [n, height, width, channels] in [-1, 1], or of sequences [n, length, channels] or vectors [n, features] at any scale. */
export async function fromTensors(
  samples: Tensor,
  options: {
    labels?: Tensor | ArrayLike<number>;
    classNames?: readonly string[];
    /** One for each sample, for `encodeCaptions`. */
    captions?: readonly string[];
    /** One row of each tensor for each sample. */
    condition?: TensorCondition;
    /** Called if images have values outside [-1, 1]. By default it warns on the console. */
    onWarning?: (message: string) => void;
  } = {},
): Promise<Dataset> {
  const { captions, onWarning = warn } = parseOptions(schema, options);
  const { labels, classNames } = options;
  expectNumberTensor('The samples', samples);
  if (labels && 'data' in labels) expectNumberTensor('labels', labels);
  if (samples.rank < 2 || samples.rank > 4) {
    throw new InputError(
      `Samples must be [n, height, width, channels], [n, length, channels] or [n, features], but are [${samples.shape.join(', ')}].`,
    );
  }
  const values = Float32Array.from(await samples.data());
  if (!values.every(Number.isFinite)) throw new InputError('The samples are not all finite.');
  const outside =
    samples.rank === 4 ? values.filter((value) => Math.abs(value) > 1 + SLACK) : new Float32Array();
  const farthest = outside.reduce((most, value) => (Math.abs(value) > Math.abs(most) ? value : most), 0);
  if (Math.abs(farthest) > FAR_OUT_OF_RANGE)
    throw new InputError('Images must be in [-1, 1]. For values from 0 to 255, use x / 127.5 - 1.');
  if (outside.length > 0) {
    onWarning(
      `${outside.length} of the ${values.length} values are outside [-1, 1], as far as ${Number(farthest.toPrecision(3))}. ` +
        'Sampling clips images to that range: scale them, or give the model clipDenoised: false.',
    );
  }
  const plain = inMemory(values, samples.shape.slice(1), {
    labels: labels && 'data' in labels ? await labels.data() : labels,
    classNames,
  });
  const dataset = withCaptions(plain, captions);
  return options.condition ? withTensorCondition(dataset, options.condition) : dataset;
}

import { orthogonalizeKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { asFunction } from '../functions.js';
import { implement } from './implement.js';

type Place = Record<'offset' | 'rows' | 'columns', number>;

const run = asFunction(
  'Orthogonalize',
  'graph',
  ({ scales, ...inputs }: Record<'x' | 'rest' | 'scales', tf.Tensor>, places: Place[]) => {
    // The portable version only gives a scale to tf.mul, which takes a tensor as well.
    const factors = (places.length > 0 ? tf.unstack(scales) : []) as unknown as number[];
    const matrices = places.map((place, index) => ({ ...place, scale: factors[index] }));
    return orthogonalizeKernel.portable(inputs, { matrices });
  },
);

/** The scales follow the learning rate. */
export const orthogonalize = implement(orthogonalizeKernel, (inputs, { matrices }, eager) =>
  run(
    { ...inputs, scales: tf.tensor1d(matrices.map(({ scale }) => scale)) },
    matrices.map(({ offset, rows, columns }) => ({ offset, rows, columns })),
    eager,
  ),
);

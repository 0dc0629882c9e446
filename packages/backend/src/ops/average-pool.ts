import { InputError } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import { expectShape, expectTensors } from '../shapes.js';
import { withGradient } from '../tape.js';
import { combine } from './combine.js';
import { sumPoolKernel, upsample } from './upsample.js';

/** The mean of each 2×2 block. */
export function averagePool(x: Tensor): Tensor {
  expectTensors('averagePool', { x });
  expectShape('The input of averagePool', x, [null, null, null, null]);
  const [, height, width] = x.shape as number[];
  if (height % 2 !== 0 || width % 2 !== 0)
    throw new InputError(`averagePool needs an even size, not ${height}×${width}.`);
  const output = sumPoolKernel({ x }, { scale: 0.25 });
  return withGradient('averagePool', { output, inputs: { x }, save: {} }, (dy) => ({
    x: () => upsample(combine([0.25, dy])),
  }));
}

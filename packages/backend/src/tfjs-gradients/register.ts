import '../stock-gradients.js';
import * as tf from '@tensorflow/tfjs-core';
import { arithmeticGradients } from './arithmetic.js';
import { complexGradients } from './complex.js';
import { convolutionGradients } from './convolution.js';
import { einsumGradients } from './einsum.js';
import { rearrangingGradients } from './rearranging.js';
import { resamplingGradients } from './resampling.js';

const CORRECTIONS = [
  arithmeticGradients,
  complexGradients,
  convolutionGradients,
  einsumGradients,
  rearrangingGradients,
  resamplingGradients,
].flatMap((group) => group());

/** Call it before each use: importing `@tensorflow/tfjs` at any time puts the stock gradients back. */
export function registerCorrections(): void {
  for (const config of CORRECTIONS)
    if (tf.getGradient(config.kernelName) !== config) tf.registerGradient(config);
}

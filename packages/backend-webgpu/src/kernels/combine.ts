import type { Coefficient } from '@langevin/backend';
import { combineKernel } from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { type Call, sizeOf } from '../call.js';
import { implement } from '../implement.js';
import { reaching } from '../reach.js';
import { MAX_STORAGE_BUFFERS } from '../shader.js';

type Term = { coefficient: Coefficient; tensor: tf.TensorInfo };

/** The coefficients and the result take a buffer each. */
const MAX_TERMS = MAX_STORAGE_BUFFERS - 2;

function sumTerms(call: Call, terms: Term[]): tf.TensorInfo {
  if (terms.length > MAX_TERMS) {
    const head = { coefficient: 1, tensor: sumTerms(call, terms.slice(0, MAX_TERMS)) };
    return sumTerms(call, [head, ...terms.slice(MAX_TERMS)]);
  }
  const { shape } = terms[0].tensor;
  const samples = terms.every(({ coefficient }) => typeof coefficient === 'number') ? 1 : shape[0];
  const coefficients = Float32Array.from(
    terms.flatMap(({ coefficient }) =>
      typeof coefficient === 'number' ? Array(samples).fill(coefficient) : coefficient,
    ),
  );
  const products = terms.map((_, term) => `coefficients(${term} * p.samples + sample) * x${term}(i)`);
  const inputs = Object.fromEntries(terms.map(({ tensor }, term) => [`x${term}`, tensor]));
  return call.map(
    shape,
    {
      inputs,
      reach: reaching(Object.keys(inputs)),
      tables: { coefficients },
      sizes: { samples, sampleSize: sizeOf({ shape }) / samples },
    },
    `let sample = i / p.sampleSize; y[i] = ${products.join(' + ')};`,
  );
}

export const combineKernels = [
  implement(combineKernel, (call, inputs, { coefficients }) =>
    sumTerms(
      call,
      coefficients.map((coefficient, term) => ({ coefficient, tensor: inputs[term] })),
    ),
  ),
];

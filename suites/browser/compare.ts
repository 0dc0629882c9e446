// Runs the same work on WebAssembly, which is the reference, and on WebGPU.
import { useBackend } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import { seeded } from '@langevin/testing/internal';
import * as tf from '@tensorflow/tfjs-core';

export const valuesOf = async (tensor: tf.Tensor) => [...(await tensor.data())];
export const seededAll = (shapes) => shapes.map((shape, index) => seeded(`input ${index}`, shape));

export function withGradients(op, inputs) {
  const y = op(...inputs);
  return [y, ...valueAndGradients(() => tf.mul(op(...inputs), seeded('dy', y.shape)), inputs).gradients];
}

export async function onBoth<T>(work: () => Promise<T>) {
  await useBackend(wasm({ threads: 1 }));
  const cpu = await work();
  await useBackend(webgpu());
  return { cpu, gpu: await work() };
}

const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

/** The largest difference, as a share of the largest expected value. JSON has no NaN, so that counts as 1. */
export function errorOf(actual, expected) {
  const error = largest(expected.map((value, index) => value - actual[index])) / largest(expected);
  return Number.isFinite(error) && actual.length === expected.length ? error : 1;
}

/** For each case, the error of the worst of the tensors that it returns. */
export async function errorsOf(cases: Record<string, (isReference: boolean) => tf.Tensor[]>) {
  const errors = {};
  for (const [name, run] of Object.entries(cases)) {
    let turns = 0;
    const { cpu, gpu } = await onBoth(async () => {
      const results = tf.tidy(() => run(turns++ === 0));
      const values = await Promise.all(results.map((result) => result.data()));
      tf.dispose(results);
      return values;
    });
    errors[name] = largest(cpu.map((values, output) => errorOf(gpu[output], values)));
  }
  return errors;
}

import * as tf from '@tensorflow/tfjs-core';

/** One test, for any test runner. It rejects with the reason if it fails. */
export interface Check {
  readonly name: string;
  run(): Promise<void>;
}

export function assert(condition: boolean, failure: string): void {
  if (!condition) throw new Error(failure);
}

export interface Values {
  shape: number[];
  dtype: tf.DataType;
  values: ArrayLike<number>;
}

/** Reads tensors to the host and disposes of them. */
export async function drain(result: tf.Tensor | tf.Tensor[]): Promise<Values[]> {
  const tensors = [result].flat();
  try {
    return await Promise.all(
      tensors.map(async (tensor) => ({
        shape: tensor.shape,
        dtype: tensor.dtype,
        values: await tensor.data(),
      })),
    );
  } finally {
    tf.dispose(tensors);
  }
}

/** The tolerance is relative to each tensor's largest entry, or to 1. Integers must be equal. */
export function assertClose(what: string, actual: Values[], expected: Values[], tolerance: number): void {
  const layout = (list: Values[]): string => list.map(({ shape, dtype }) => `${dtype}[${shape}]`).join(' ');
  assert(layout(actual) === layout(expected), `${what} is ${layout(actual)}, not ${layout(expected)}.`);
  for (const [output, { values, dtype }] of expected.entries()) {
    let [largest, error] = [1, 0];
    for (let index = 0; index < values.length; index++) {
      largest = Math.max(largest, Math.abs(values[index]));
      error = Math.max(error, Math.abs(values[index] - actual[output].values[index]));
    }
    const limit = dtype === 'float32' ? tolerance : 0;
    assert(
      error / largest <= limit,
      `${what}, output ${output}, is off by ${(error / largest).toPrecision(2)}, over the limit of ${limit}.`,
    );
  }
}

export async function withoutLeaks(work: () => Promise<void>): Promise<void> {
  const before = tf.engine().state.numTensors;
  await work();
  const leaked = tf.engine().state.numTensors - before;
  assert(leaked === 0, `${leaked} tensors leaked.`);
}

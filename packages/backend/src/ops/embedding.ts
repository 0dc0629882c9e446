import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { expectSize } from '../arguments.js';
import { defineKernel } from '../kernel.js';
import { expectShape, expectTensors, lastAxis } from '../shapes.js';
import { withGradient } from '../tape.js';

export const embeddingKernel = defineKernel(
  'Embedding',
  ({ table }: { table: tf.Tensor }, { rows }: { rows: readonly number[] }): tf.Tensor =>
    tf.gather(table, tf.tensor1d([...rows], 'int32')),
);

export const embeddingGradientKernel = defineKernel(
  'EmbeddingGradient',
  (
    { dy }: { dy: tf.Tensor },
    { rows, tableRows }: { rows: readonly number[]; tableRows: number },
  ): tf.Tensor => {
    const chosen = new Float32Array(tableRows * rows.length);
    for (const [sample, row] of rows.entries()) chosen[row * rows.length + sample] = 1;
    return tf.matMul(tf.tensor2d(chosen, [tableRows, rows.length]), dy);
  },
);

/** The given rows of a table. */
export function embedding(table: tf.Tensor, rows: readonly number[]): tf.Tensor {
  expectTensors('embedding', { table });
  expectShape('The table of embedding', table, [null, null]);
  expectSize('The result of embedding', [rows.length, lastAxis(table)]);
  const tableRows = table.shape[0];
  const outside = rows.findIndex((row) => !Number.isInteger(row) || row < 0 || row >= tableRows);
  if (outside >= 0) throw new InputError(`A table of ${tableRows} rows has no row ${rows[outside]}.`);
  const output = embeddingKernel({ table }, { rows });
  return withGradient('embedding', { output, inputs: { table }, save: {} }, (dy) => ({
    table: () => embeddingGradientKernel({ dy }, { rows, tableRows }),
  }));
}

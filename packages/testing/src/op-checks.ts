import type { Op } from '@langevin/backend';
import { valueAndGradients } from '@langevin/backend/autodiff';
import * as tf from '@tensorflow/tfjs-core';
import { assert, assertClose, type Check, drain, withoutLeaks } from './check.js';
import { checkGradient } from './gradient-cases.js';
import { KERNEL_TOLERANCE, type Source, seeded, tensorOf } from './kernel-cases.js';

/** The slopes of a plugin's op may be large. */
const RELATIVE_TOLERANCE = 3e-3;

/**
 * Checks an op of `defineOp` on the active backend. Each of `inputs` is a shape, for normal numbers, or a function
 * that makes the same tensor at every call. Every float32 input must have a gradient, unless it is among `constants`.
 */
export function opChecks<Inputs, Attributes>(
  op: Op<Inputs, Attributes>,
  {
    inputs,
    attributes,
    constants = [],
  }: { inputs: { [Name in keyof Inputs]: Source }; attributes?: Attributes; constants?: (keyof Inputs)[] },
): Check[] {
  const sources = Object.entries(inputs) as [string, Source][];
  const made = (): tf.Tensor[] => sources.map(([name, source]) => tensorOf(name, source));
  const call = (version: typeof op.portable, tensors: tf.Tensor[]): tf.Tensor =>
    version(
      Object.fromEntries(sources.map(([name], index) => [name, tensors[index]])) as Inputs,
      attributes as Attributes,
    );
  const varies = ({ dtype }: tf.Tensor, index: number): boolean =>
    dtype === 'float32' && !constants.includes(sources[index][0] as keyof Inputs);
  const resultAndGradients = (version: typeof op.portable, tensors: tf.Tensor[]): tf.Tensor[] =>
    tf.tidy(() => {
      const result = call(version, tensors);
      const weighted = (): tf.Tensor => tf.mul(call(version, tensors), seeded('upstream', result.shape));
      return [result, ...valueAndGradients(weighted, tensors.filter(varies)).gradients];
    });
  const check = (name: string, work: (tensors: tf.Tensor[]) => Promise<void>): Check => ({
    name,
    run: () =>
      withoutLeaks(async () => {
        const tensors = tf.tidy(made);
        await work(tensors).finally(() => tf.dispose(tensors));
      }),
  });

  return [
    check('the gradient matches finite differences', async (tensors) => {
      for (const [index, tensor] of tensors.entries()) {
        if (!varies(tensor, index)) continue;
        const [name] = sources[index];
        const along = (x: tf.Tensor): tf.Tensor => call(op.portable, tensors.with(index, x));
        await checkGradient(`input "${name}"`, tensor, along, RELATIVE_TOLERANCE);
      }
    }),
    check("this backend's kernels match the portable version", async (tensors) => {
      const expected = await drain(resultAndGradients(op.portable, tensors));
      const actual = await drain(resultAndGradients(op, tensors));
      assertClose('The result with its gradients', actual, expected, KERNEL_TOLERANCE);
    }),
    check('the inputs stay as they were', async (tensors) => {
      tf.dispose(resultAndGradients(op, tensors));
      assert(!tensors.some(({ isDisposed }) => isDisposed), 'The op disposed of an input.');
      assertClose('An input after the op', await drain(tensors), await drain(tf.tidy(made)), 0);
    }),
  ];
}

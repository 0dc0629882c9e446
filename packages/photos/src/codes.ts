// A picture's code: the leading principal components of its pooled features, each with deviation 1.
import type { Module } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import { dot, meanOf, minus, principalAxes, type Row } from './linear-algebra.js';
import { fitMixture } from './mixture.js';

export type Coder = (summary: Row) => Float32Array;

/** The axes hardly change with more pictures than this. */
const PICTURES_FOR_AXES = 1000;

const shapeOf = ({ parameters }: Module, part: string): readonly number[] =>
  parameters.find(({ name }) => name === part)?.shape ?? [0];

async function setParts(module: Module, parts: Record<string, Float32Array>): Promise<void> {
  // LoRA freezes every module of its base, but no trainer moves this one anyway.
  module.unfreeze(/./);
  const values = await Promise.all(
    module.weights.parameters.map(({ name }) => parts[name] ?? module.weights.read(name)),
  );
  tf.tidy(() => module.setWeights(tf.concat(values.map((part) => tf.tensor1d(part)))));
}

/** What the `code` conditioner's `module` has stored, unless it has seen no data yet. */
export async function storedCoder(module: Module): Promise<Coder | undefined> {
  const [centre, projection] = await Promise.all(
    ['centre', 'projection'].map((part) => module.weights.read(part)),
  );
  if (!centre.some(Boolean)) return undefined;
  const [, length] = shapeOf(module, 'projection');
  const axes = Array.from({ length }, (_, axis) => centre.map((_, at) => projection[at * length + axis]));
  return (summary) => {
    const centred = minus(summary, centre);
    return Float32Array.from(axes, (axis) => dot(axis, centred));
  };
}

/** Fits the mixture to these pictures. A model that has a projection keeps it, since its network knows those codes. */
export async function fitCodes(
  module: Module,
  pictures: readonly { summary: Row; label?: number }[],
  pause: () => Promise<void>,
): Promise<void> {
  const summaries = pictures.map(({ summary }) => summary);
  const [components, length] = shapeOf(module, 'means');
  if (!(await storedCoder(module))) {
    const centre = meanOf(summaries);
    const centred = summaries.slice(0, PICTURES_FOR_AXES).map((summary) => minus(summary, centre));
    const projection = new Float32Array(centre.length * length);
    for (const [index, axis] of (await principalAxes(centred, length, pause)).entries()) {
      const variance = centred.reduce((sum, row) => sum + dot(row, axis) ** 2, 0) / centred.length;
      for (const [at, value] of axis.entries())
        projection[at * length + index] = variance > 0 ? value / Math.sqrt(variance) : 0;
    }
    await setParts(module, { centre: Float32Array.from(centre), projection });
  }
  const codes = summaries.map((await storedCoder(module)) as Coder);
  const [numClasses] = shapeOf(module, 'class_shares');
  const labels = pictures.map(({ label }) => label);
  await setParts(module, fitMixture(codes, labels, { components, numClasses }));
}

// What a checkpoint holds of a stage, beside the model. docs/checkpoints.md lists the names.
import { InputError } from '@langevin/config';
import type { Checkpoint, Module } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import type { Stage } from './stage.js';

const [AVERAGE, TEACHER] = ['training/ema', 'training/teacher'];

const optimizersOf = ({ step, criticStep }: Stage): [string, Stage['criticStep']][] => [
  ['optimizer/', step],
  ['critic-optimizer/', criticStep],
];

const outsideModel = ({ model, modules }: Stage): Module[] =>
  modules.filter((module) => !model.modules.includes(module));

/** The tensors as they are at the call, even if training goes on while they are read. */
export async function readOut(
  stage: Stage,
): Promise<Record<string, { shape: number[]; values: Float32Array }>> {
  const named = new Map<string, tf.Tensor | undefined>();
  for (const [prefix, step] of optimizersOf(stage))
    for (const [key, tensor] of Object.entries(step?.state ?? {})) named.set(prefix + key, tensor);
  named.set(AVERAGE, stage.step.average.waiting).set(TEACHER, stage.teacher?.flat);
  for (const { name, weights, ema } of outsideModel(stage))
    named.set(`training/${name}/weights`, weights.flat).set(`training/${name}/ema`, ema?.flat);
  const held = [...named].flatMap(([name, tensor]) => (tensor ? [{ name, tensor: tf.clone(tensor) }] : []));
  try {
    const tensors: Awaited<ReturnType<typeof readOut>> = {};
    for (const { name, tensor } of held)
      tensors[name] = { shape: tensor.shape, values: new Float32Array(await tensor.data()) };
    return tensors;
  } finally {
    for (const { tensor } of held) tensor.dispose();
  }
}

/** Gives a new stage the tensors that `readOut` saved. Call it inside `tf.tidy`. */
export function readIn(stage: Stage, file: Checkpoint): void {
  const read = (name: string, { shape, dtype }: tf.Tensor): tf.Tensor =>
    tf.cast(tf.tensor(file.values(name, shape), shape), dtype);
  const readIfSaved = (name: string, like: tf.Tensor): tf.Tensor | undefined =>
    file.namesUnder(name).includes(name) ? read(name, like) : undefined;
  for (const [prefix, step] of optimizersOf(stage)) {
    const like = Object.entries(step?.state ?? {});
    if (String(file.namesUnder(prefix).sort()) !== String(like.map(([key]) => prefix + key).sort()))
      throw new InputError(
        `${file.name} holds the state of another optimizer. Resume with the one that it was trained with.`,
      );
    step?.setState(Object.fromEntries(like.map(([key, tensor]) => [key, read(prefix + key, tensor)])));
  }
  stage.step.average.waiting = readIfSaved(AVERAGE, stage.network.weights.flat);
  const { teacher } = stage;
  stage.teacher = teacher?.with(read(TEACHER, teacher.flat));
  teacher?.dispose();
  for (const module of outsideModel(stage)) {
    module.setWeights(read(`training/${module.name}/weights`, module.weights.flat));
    module.setEma(readIfSaved(`training/${module.name}/ema`, module.weights.flat));
  }
}

// What the transformers of FLUX.2 and Z-Image share: the tokens of text and pictures attend to each other as one sequence.
// It is held in runs of limited length, so that the wide tensors of a block never cover a whole large picture.
import { activate, attention, type RotaryTable, rotary } from '@langevin/backend';
import * as tf from '@tensorflow/tfjs-core';
import { type Layer, linear } from './layers.js';
import { gridOver } from './patches.js';
import { initializers, type Scope } from './scope.js';

/** Each run reads a layer's weights again, which costs little beside this many tokens. */
const RUN_LENGTH = 2048;

/** Tokens, as [batch, tokens, width], and the table of their positions. */
export type Run = RotaryTable & { x: tf.Tensor };

/** A block's work on one run. `kept` goes from the first half to the second. */
export interface Halves {
  before(x: tf.Tensor): [query: tf.Tensor, key: tf.Tensor, value: tf.Tensor, ...kept: tf.Tensor[]];
  after(x: tf.Tensor, attended: tf.Tensor, ...kept: tf.Tensor[]): tf.Tensor;
}

export const EMBEDDER = { staysFloat: true };
/** For the modulations and the last layer, so that each block starts as the identity, and the output as zero. */
export const ZERO = { initializer: initializers.constant(0), staysFloat: true };

export const unbiased = (scope: Scope, name: string, inputs: number, outputs: number, options = {}): Layer =>
  linear(scope.child(name), inputs, outputs, { ...options, withoutBias: true });

/** SwiGLU (Shazeer 2020). It uses up both inputs. */
export function gatedUnits(gate: tf.Tensor, values: tf.Tensor): tf.Tensor {
  const opened = activate(gate, 'silu');
  gate.dispose();
  const units = tf.mul(opened, values);
  tf.dispose([opened, values]);
  return units;
}

/** The row and the column of each patch of a batch. A sequence is one row. */
export function patchPlaces({ shape }: tf.Tensor, patchSize: number): number[][] {
  const [rows, columns] = [1, ...gridOver(shape.slice(1, -1), patchSize)].slice(-2);
  return Array.from({ length: rows * columns }, (_, patch) => [Math.floor(patch / columns), patch % columns]);
}

/** Joins tensors along their tokens, and uses them up. */
export function joinTokens(parts: tf.Tensor[]): tf.Tensor {
  const joined = tf.concat(parts, parts[0].rank - 2);
  tf.dispose(parts);
  return joined;
}

/** The same tokens in as few runs of even length as may be. It uses up the given ones. */
export function evenRuns(runs: readonly Run[]): Run[] {
  const [xs, cos, sin] = (['x', 'cos', 'sin'] as const).map((part) =>
    tf.tidy(() => {
      const whole = joinTokens(runs.map((run) => run[part]));
      const length = whole.shape[whole.rank - 2];
      const count = Math.ceil(length / RUN_LENGTH);
      const sizes = Array.from({ length: count }, (_, index) => Math.floor((length + index) / count));
      return count > 1 ? tf.split(whole, sizes, whole.rank - 2) : [whole];
    }),
  );
  return xs.map((x, index) => ({ x, cos: cos[index], sin: sin[index] }));
}

/** One block, in which every token attends to all that `mask` keeps. It replaces the tokens of each run. */
export function attendJointly(
  runs: readonly Run[],
  halvesOf: (run: Run) => Halves,
  heads: number,
  mask?: tf.Tensor,
): void {
  const made = runs.map((run) =>
    tf.tidy(() =>
      halvesOf(run)
        .before(run.x)
        .map((part, index) => (index < 2 ? rotary(part, run, heads) : part)),
    ),
  );
  const [keys, values] = [1, 2].map((index) => joinTokens(made.map((parts) => parts[index])));
  for (const [index, run] of runs.entries()) {
    const [{ x }, [query, , , ...kept]] = [run, made[index]];
    run.x = tf.tidy(() => halvesOf(run).after(x, attention(query, keys, values, heads, { mask }), ...kept));
    tf.dispose([x, query, kept]);
  }
  tf.dispose([keys, values]);
}

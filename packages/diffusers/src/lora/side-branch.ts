// LoRA, LoHa (Hyeon-Woo et al. 2021) and DoRA (Liu et al. 2024) as branches beside a layer, whose weight stays as it is stored.
import type { FrozenAdapter } from '@langevin/backbones';
import { combine, gatedSum, linear } from '@langevin/backend';
import { FrozenTensor, readStored, type StoredWeight } from '@langevin/backend/internal';
import * as tf from '@tensorflow/tfjs-core';
import type { StoredAdapter } from './file.js';
import type { Change, FittedAdapter } from './fit.js';
import type { Target } from './targets.js';

type Axis = NonNullable<StoredAdapter['dora']>['axis'];

/** A change of a weight: down·up, or without `up` all of it in `down`. */
type Factors = [down: tf.Tensor, up?: tf.Tensor];

/** DoRA makes W into kept·W + gain·change, with one number of each for every input or for every output. */
interface Gains {
  axis: Axis;
  kept: FrozenTensor;
  gain: FrozenTensor;
}

/** What LyCORIS adds to a norm: float32's epsilon. */
const NORM_EPSILON = 2 ** -23;

/** A weight, or a factor that has its `axis`, times a vector along that. */
const scaledAlong = (axis: Axis, weight: tf.Tensor, vector: tf.Tensor): tf.Tensor =>
  tf.mul(weight, axis === 'inputs' ? tf.reshape(vector, [-1, 1]) : vector);

/** (A·B) ⊙ (C·D) has a rank of r² at most, with a column of A times one of C for each. The smaller form is chosen. */
function hadamard([a, b]: tf.Tensor[], [c, d]: tf.Tensor[]): Factors {
  const [[first, outputs], [second]] = [b.shape, d.shape];
  const [fanIn, rank] = [a.size / first, first * second];
  if (rank * (fanIn + outputs) >= fanIn * outputs) return [tf.mul(linear(a, b), linear(c, d))];
  const down = tf.mul(tf.reshape(a, [fanIn, first, 1]), tf.reshape(c, [fanIn, 1, second]));
  const up = tf.mul(tf.reshape(b, [first, 1, outputs]), tf.reshape(d, [1, second, outputs]));
  return [tf.reshape(down, a.shape.with(-1, rank)), tf.reshape(up, [rank, outputs])];
}

/** One file's change of one weight. */
class SideBranch implements FrozenAdapter {
  readonly tensors: readonly FrozenTensor[];
  readonly #pairs: FrozenTensor[][];

  constructor(
    { pairs }: Change,
    private readonly scale: number,
    private readonly gains?: Gains,
  ) {
    this.#pairs = pairs.map((pair) => pair.map((weight) => new FrozenTensor(weight)));
    this.tensors = [...this.#pairs.flat(), ...(gains ? [gains.kept, gains.gain] : [])];
  }

  around(...[layer, product]: Parameters<FrozenAdapter['around']>): typeof layer {
    const branch = (x: tf.Tensor, addends: { bias?: tf.Tensor; residual?: tf.Tensor }): tf.Tensor =>
      tf.tidy(() => {
        const [down, up] = tf.tidy(() => this.#factors());
        return up ? linear(product(x, down), up, addends) : product(x, down, addends);
      });
    return (x, { bias, residual, ...others }) => {
      const { gains } = this;
      if (gains?.axis !== 'outputs') {
        const input = gains ? tf.mul(x, gains.kept.read()) : x;
        return layer(input, { ...others, bias, residual: branch(x, { residual }) });
      }
      // The gain is the weight's alone, so all that the layer adds goes with the branch.
      const own = tf.tidy(() => layer(x, {}));
      const [batch, outputs] = [own.shape[0], own.shape[own.rank - 1]];
      let sum = branch(x, { bias, residual });
      if (others.shift)
        sum = tf.add(tf.reshape(sum, [batch, -1, outputs]), tf.reshape(others.shift, [batch, 1, outputs]));
      const [rest, rows] = [sum, own].map((each) => tf.reshape(each, [1, -1, outputs]));
      return tf.reshape(gatedSum(rest, tf.reshape(gains.kept.read(), [1, outputs]), rows), own.shape);
    };
  }

  merge(weight: tf.Tensor): tf.Tensor {
    return tf.tidy(() => {
      const [{ gains }, [down, up]] = [this, this.#factors()];
      const kept = gains ? scaledAlong(gains.axis, weight, gains.kept.read()) : weight;
      return up ? linear(down, up, { residual: kept }) : tf.add(kept, down);
    });
  }

  /** The scale and DoRA's gain go into the first pair, where they are cheap. */
  #factors(): Factors {
    const [[down, up], second] = this.#pairs.map((pair) => pair.map((tensor) => tensor.read()));
    const first = [this.scale === 1 ? down : combine([this.scale, down]), up];
    if (this.gains) {
      const { axis, gain } = this.gains;
      const side = axis === 'inputs' ? 0 : 1;
      first[side] = scaledAlong(axis, first[side], gain.read());
    }
    return second ? hadamard(first, second) : (first as Factors);
  }
}

/** For each input or output of W + scale·change, the sum of its squares. Only this one layer is ever in float32. */
function squaredNorms(weightOf: () => tf.Tensor, change: Change, scale: number, axis: Axis): tf.Tensor {
  const branch = new SideBranch(change, scale);
  for (const tensor of branch.tensors) tensor.retain();
  try {
    return tf.tidy(() => {
      const changed = tf.tidy(() => branch.merge(weightOf()));
      const squares = tf.reshape(tf.square(changed), [-1, ...changed.shape.slice(-2)]);
      return tf.sum(squares, [0, axis === 'inputs' ? 2 : 1]);
    });
  } finally {
    for (const tensor of branch.tensors) tensor.release();
  }
}

/**
 * A branch for each change of an adapter, at the `strength` that the user asks for. DoRA's norms are those of the
 * weight that `weightOf` gives with this adapter alone. In peft the strength scales the change before the norm is taken.
 * In the programs that read kohya's files, it blends the base weight with the finished one.
 */
export function sideBranches(
  { changes, scale, dora }: FittedAdapter,
  strength: number,
  weightOf: (target: Target) => tf.Tensor,
): FrozenAdapter[] {
  if (!dora) return changes.map((change) => new SideBranch(change, strength * scale));
  const { axis, convention } = dora;
  const [inNorm, blend] = convention === 'peft' ? [strength, 1] : [1, strength];
  const branches: FrozenAdapter[] = [];
  tf.tidy(() => {
    const squares = changes.map((change) =>
      squaredNorms(() => weightOf(change.target), change, inNorm * scale, axis),
    );
    for (const [index, change] of changes.entries()) {
      // An input of fused q, k and v reaches all three.
      const norms = tf.sqrt(
        axis === 'inputs' ? squares.reduce((sum, each) => tf.add(sum, each)) : squares[index],
      );
      const gain = tf.div(
        tf.tensor1d(readStored(change.magnitudes as StoredWeight)),
        tf.add(norms, NORM_EPSILON),
      );
      const kept = tf.add(tf.mul(gain, blend), 1 - blend);
      branches.push(
        new SideBranch(change, strength * scale, {
          axis,
          kept: new FrozenTensor(kept),
          gain: new FrozenTensor(gain),
        }),
      );
    }
  });
  return branches;
}

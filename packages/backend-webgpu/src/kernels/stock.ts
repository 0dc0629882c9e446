// tfjs's own kernels, with ours in their place where they would need too long a binding, a copy of an input, or the host.
import { warn } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { GpuBackend } from '../backend.js';
import { Call, sizeOf } from '../call.js';
import { FLOPS_PER_ENTRY } from '../launcher.js';
import { byPages } from '../pages.js';

type Config = Omit<tf.KernelConfig, 'backendName'>;
type Inputs = Record<string, tf.TensorInfo>;

/** What a user's optimizer may do to the flat vectors. */
const ENTRYWISE: string[] = [
  ...[tf.Add, tf.Sub, tf.Multiply, tf.RealDiv, tf.Pow, tf.Maximum, tf.Minimum, tf.SquaredDifference],
  ...[tf.Abs, tf.Neg, tf.Sign, tf.Square, tf.Sqrt, tf.Rsqrt, tf.Reciprocal, tf.Exp, tf.Log, tf.Tanh],
  ...[tf.ClipByValue, tf.ZerosLike, tf.OnesLike],
];

const isLong = (call: Call, size: number): boolean => size > call.backend.pool.pageSize;

/** Each returns nothing for a case that it leaves to tfjs. */
const SHORTCUTS: Record<
  string,
  (call: Call, inputs: Inputs, attributes: never) => tf.TensorInfo | undefined
> = {
  // Sums the gradients of a backward pass, which may be in 16 bits.
  [tf.Add](call, { a, b }) {
    if (a.dtype !== 'float32' || b.dtype !== 'float32' || !tf.util.arraysEqual(a.shape, b.shape))
      return undefined;
    return call.map(a.shape, { inputs: { a, b } }, 'y[i] = a(i) + b(i);');
  },

  [tf.Fill](call, _, { shape, value, dtype }: tf.FillAttrs) {
    if (typeof value !== 'number' || (dtype ?? 'float32') !== 'float32') return undefined;
    const y = call.allocate(shape);
    for (const { block, count } of call.backend.wordsOf(y.dataId)) {
      const launch = { sources: [], outputs: { y: block.buffer }, numbers: { value } };
      call.backend.launcher.eachIndex(
        count,
        { ...launch, flops: FLOPS_PER_ENTRY * count },
        'y[i] = p.value;',
      );
    }
    return y;
  },

  // With five axes or more, tfjs reads the tensor back. `broadcastTo` and the gradient of a sum come here too.
  [tf.Tile](call, { x }, { reps }: tf.TileAttrs) {
    if (x.shape.length < 5) return undefined;
    if (x.dtype !== 'float32') {
      warn(
        `The TensorFlow.js op Tile runs in plain JavaScript on WebGPU, for ${x.dtype} with five axes or more.`,
      );
      return undefined;
    }
    const sizes = Object.fromEntries(
      x.shape.flatMap((size, axis) => [
        [`size${axis}`, size],
        [`tiled${axis}`, size * reps[axis]],
      ]),
    );
    const steps = x.shape.map(
      (_, axis) => `at += rest % p.size${axis} * stride; stride *= p.size${axis}; rest /= p.tiled${axis};`,
    );
    return call.map(
      x.shape.map((size, axis) => size * reps[axis]),
      { inputs: { x }, sizes },
      `var rest = i; var at = 0; var stride = 1; ${steps.reverse().join(' ')} y[i] = x(at);`,
    );
  },

  [tf.Slice](call, { x }, { begin, size }: tf.SliceAttrs) {
    if (x.shape.length !== 1 || !isLong(call, sizeOf(x))) return undefined;
    const [starts, shape] = tf.slice_util.parseSliceParams(x, begin, size);
    tf.slice_util.assertParamsValid(x, starts, shape);
    return call.view(x, starts[0], shape);
  },

  [tf.Concat](call, inputs) {
    const parts = Object.values(inputs);
    const size = parts.reduce((sum, part) => sum + sizeOf(part), 0);
    const areVectors = parts.every(({ shape, dtype }) => shape.length === 1 && dtype === 'float32');
    return areVectors && isLong(call, size) ? call.join(parts) : undefined;
  },
};

export function adaptStock(stock: Config): Config {
  const shortcut = SHORTCUTS[stock.kernelName];
  const kernelFunc: tf.KernelFunc = (args) =>
    new Call(args.backend as GpuBackend).perform(
      (call) => shortcut(call, args.inputs as Inputs, args.attrs as never) ?? stock.kernelFunc(args),
    );
  const config = stock.kernelName in SHORTCUTS ? { ...stock, kernelFunc } : stock;
  return ENTRYWISE.includes(stock.kernelName) ? byPages(config) : config;
}

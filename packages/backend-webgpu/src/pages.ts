import * as tf from '@tensorflow/tfjs-core';
import type { GpuBackend } from './backend.js';
import { Call, sizeOf } from './call.js';
import { strided } from './pick.js';

type Config = Omit<tf.KernelConfig, 'backendName'>;

export const stridesOf = (shape: readonly number[]): number[] =>
  shape.map((_, axis) => sizeOf({ shape: shape.slice(axis + 1) }));

function broadcast(call: Call, x: tf.TensorInfo, shape: number[]): tf.TensorInfo {
  if (sizeOf(x) === sizeOf({ shape })) return x;
  const own = [...Array(shape.length - x.shape.length).fill(1), ...x.shape];
  const strides = stridesOf(own).map((stride, axis) => (own[axis] > 1 ? stride : 0));
  return call.pick(x, shape, strided(shape, strides));
}

/** Lets a kernel of tfjs's that works entry by entry take tensors longer than a binding, one page at a time. */
export function byPages(config: Config): Config {
  const kernelFunc: tf.KernelFunc = (args) => {
    const backend = args.backend as GpuBackend;
    const inputs = Object.values(args.inputs) as tf.TensorInfo[];
    const shape = inputs.map((x) => x.shape).reduce(tf.backend_util.assertAndGetBroadcastShape);
    const [size, { pageSize }] = [sizeOf({ shape }), backend.pool];
    if (size <= pageSize || inputs.some(({ dtype }) => dtype !== 'float32')) return config.kernelFunc(args);
    return new Call(backend).perform((call) => {
      const names = Object.keys(args.inputs);
      const wholes = inputs.map((x) => (sizeOf(x) === 1 ? x : broadcast(call, x, shape)));
      const spans = Array.from({ length: Math.ceil(size / pageSize) }, (_, page) => {
        const start = page * pageSize;
        const views = wholes.map((x, index) => [
          names[index],
          sizeOf(x) === 1 ? call.view(x, 0, []) : call.view(x, start, [Math.min(pageSize, size - start)]),
        ]);
        const result = config.kernelFunc({ ...args, inputs: Object.fromEntries(views) });
        return backend.wordsOf(call.own(result as tf.TensorInfo).dataId);
      });
      return call.share({ spans: spans.flat() }, shape);
    });
  };
  return { ...config, kernelFunc };
}

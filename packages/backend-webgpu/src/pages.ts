import type * as tf from '@tensorflow/tfjs-core';
import type { GpuBackend } from './backend.js';
import { Call, type Outputs, sizeOf } from './call.js';

type Config = Omit<tf.KernelConfig, 'backendName'>;

/** Lets a kernel that works entry by entry take vectors longer than a binding, such as all of a network's weights. */
export function byPages(config: Config): Config {
  const kernelFunc: tf.KernelFunc = (args) => {
    const backend = args.backend as GpuBackend;
    const inputs = Object.entries(args.inputs) as [string, tf.TensorInfo][];
    const long = inputs.find(([, x]) => sizeOf(x) > backend.pool.pageSize)?.[1];
    const fits = ([, { shape }]: [string, tf.TensorInfo]): boolean =>
      shape.length <= 1 && [1, long?.shape[0]].includes(sizeOf({ shape }));
    if (!long || !inputs.every(fits)) return config.kernelFunc(args);
    return new Call(backend).perform((call): Outputs => {
      const pages = inputs.map(([, x]) => call.pagesOf(x));
      const results = pages[inputs.findIndex(([, x]) => x === long)].map((_, page) => {
        const own = inputs.map(([name], index) => [name, pages[index][page] ?? pages[index][0]]);
        const result = config.kernelFunc({ ...args, inputs: Object.fromEntries(own) });
        return [result].flat().map((tensor) => call.own(tensor));
      });
      const outputs = results[0].map(({ dtype }, output) =>
        call.share(
          { spans: results.flatMap((each) => backend.wordsOf(each[output].dataId)) },
          long.shape,
          dtype,
        ),
      );
      return outputs.length === 1 ? outputs[0] : outputs;
    });
  };
  return { ...config, kernelFunc };
}

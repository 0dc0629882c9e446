import * as tf from '@tensorflow/tfjs-core';
import { implementStock } from './implement.js';

/** ReLU's slope. tfjs-node's version fills a JavaScript array as large as x. */
export const step = implementStock(tf.Step, ({ x }: { x: tf.Tensor }, { alpha }: tf.StepAttrs, eager) =>
  eager.tensor(() => {
    const real = eager.cast(x, 'float32');
    const isPositive = eager.run('Greater', [real, eager.float(0)]);
    const levels = eager.run('SelectV2', [isPositive, eager.float(1), eager.float(alpha)]);
    const result = eager.run('SelectV2', [eager.run('IsNan', [real]), real, levels]);
    return x.dtype === 'int32' ? eager.cast(result, 'int32') : result;
  }),
);

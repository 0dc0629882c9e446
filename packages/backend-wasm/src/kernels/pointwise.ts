import { activateGradientKernel, activateKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { isHeapType } from '../backend.js';
import { implement, implementStock } from '../implement.js';
import { ACTIVATION_CODES } from './activation-codes.js';
import { sizeOf } from './axes.js';
import { share } from './layout.js';
import { overEntries } from './work.js';

type Unary = { x: tf.Tensor };

export const pointwiseKernels: tf.KernelConfig[] = [
  implement(activateKernel, (call, { x }, { activation }) => {
    const y = call.output(x.shape);
    call.run('activate', overEntries(x.size), call.address(y), call.address(x), ACTIVATION_CODES[activation]);
    return y;
  }),
  implement(activateGradientKernel, (call, { x, dy }, { activation }) => {
    const dx = call.output(x.shape);
    call.run(
      'activateGradient',
      overEntries(x.size),
      call.address(dx),
      call.address(x),
      call.address(dy),
      ACTIVATION_CODES[activation],
    );
    return dx;
  }),
  implementStock<object, tf.FillAttrs>(
    tf.Fill,
    (call, _, { shape, value, dtype = tf.util.inferDtype(value) }) => {
      if (!isHeapType(dtype)) return undefined;
      const y = call.output(shape, dtype);
      call.run('fill', overEntries(sizeOf(shape)), call.address(y), Number(value), Number(dtype === 'int32'));
      return y;
    },
  ),
  implementStock<Unary, tf.CastAttrs>(tf.Cast, (call, { x }, { dtype }) => {
    if (dtype === x.dtype) return share(call, x, x.shape);
    if (!isHeapType(dtype) || !isHeapType(x.dtype)) return undefined;
    const y = call.output(x.shape, dtype);
    call.run('cast', overEntries(x.size), call.address(y), call.address(x), Number(dtype === 'int32'));
    return y;
  }),
  implementStock<Unary, tf.ClipByValueAttrs>(
    tf.ClipByValue,
    (call, { x }, { clipValueMin, clipValueMax }) => {
      if (x.dtype !== 'float32') return undefined;
      const y = call.output(x.shape);
      call.run(
        'clipByValue',
        overEntries(x.size),
        call.address(y),
        call.address(x),
        clipValueMin,
        clipValueMax,
      );
      return y;
    },
  ),
  implementStock<Unary>(tf.Exp, (call, { x }) => {
    if (x.dtype !== 'float32') return undefined;
    const y = call.output(x.shape);
    call.run('exponential', overEntries(x.size), call.address(y), call.address(x));
    return y;
  }),
];

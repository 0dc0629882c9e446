import { activateGradientKernel, activateKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { isHeapType } from '../backend.js';
import { implement, implementStock } from '../implement.js';
import { ACTIVATION_CODES } from './activation-codes.js';
import { operate } from './elementwise.js';
import { filled, share } from './layout.js';
import { overEntries } from './tasks.js';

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
    (call, _, { shape, value, dtype = tf.util.inferDtype(value) }) =>
      filled(call, shape, dtype, Number(value)),
  ),
  implementStock<Unary>(tf.ZerosLike, (call, { x }) => filled(call, x.shape, x.dtype, 0)),
  implementStock<Unary>(tf.OnesLike, (call, { x }) => filled(call, x.shape, x.dtype, 1)),
  implementStock<Unary, tf.CastAttrs>(tf.Cast, (call, { x }, { dtype }) => {
    if (dtype === x.dtype) return share(call, x, x.shape);
    if (!isHeapType(dtype) || !isHeapType(x.dtype)) return undefined;
    if (x.dtype === 'bool' && dtype === 'float32') return call.own(call.backend.view(x, 0, x.shape, dtype));
    const y = call.output(x.shape, dtype);
    if (x.dtype !== 'float32' || dtype === 'int32')
      call.run('cast', overEntries(x.size), call.address(y), call.address(x), Number(dtype === 'int32'));
    if (dtype === 'bool') operate(call, tf.NotEqual, y, [x.dtype === 'int32' ? y : x, 0]);
    return y;
  }),
];

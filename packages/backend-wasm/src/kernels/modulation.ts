import {
  gatedSumGradientKernel,
  gatedSumKernel,
  layerNormGradientKernel,
  layerNormKernel,
} from '@langevin/backend/kernels';
import type * as tf from '@tensorflow/tfjs-core';
import { implement } from '../implement.js';
import { overRows } from './tasks.js';

export const modulationKernels: tf.KernelConfig[] = [
  implement(layerNormKernel, (call, { x, scale, shift }, { epsilon }) => {
    const [batch, tokens, width] = x.shape as number[];
    const y = call.output(x.shape);
    call.run(
      'layerNorm',
      overRows(batch * tokens, width),
      call.address(y),
      call.address(x),
      call.address(scale),
      call.address(shift),
      tokens,
      width,
      epsilon,
    );
    return y;
  }),
  implement(layerNormGradientKernel, (call, { x, scale, dy }, { epsilon }) => {
    const [batch, tokens, width] = x.shape as number[];
    const [dx, dScale, dShift] = [x, scale, scale].map(({ shape }) => call.output(shape));
    call.run(
      'layerNormGradient',
      overRows(batch, tokens * width),
      call.address(dx),
      call.address(dScale),
      call.address(dShift),
      call.address(x),
      call.address(scale),
      call.address(dy),
      tokens,
      width,
      epsilon,
    );
    return [dx, dScale, dShift];
  }),
  implement(gatedSumKernel, (call, { x, gate, branch }) => {
    const [batch, tokens, width] = x.shape as number[];
    const y = call.output(x.shape);
    call.run(
      'gatedSum',
      overRows(batch * tokens, width),
      call.address(y),
      call.address(x),
      call.address(gate),
      call.address(branch),
      tokens,
      width,
    );
    return y;
  }),
  implement(gatedSumGradientKernel, (call, { gate, branch, dy }) => {
    const [batch, tokens, width] = dy.shape as number[];
    const [dGate, dBranch] = [gate, branch].map(({ shape }) => call.output(shape));
    call.run(
      'gatedSumGradient',
      overRows(batch, tokens * width),
      call.address(dGate),
      call.address(dBranch),
      call.address(gate),
      call.address(branch),
      call.address(dy),
      tokens,
      width,
    );
    return [dGate, dBranch];
  }),
];

// Times one workload in a process of its own. runners.ts runs it and reads the JSON that it prints.
import type { BackendCandidate } from '@langevin/backend';
import { type ConvGeometry, conv2dKernel } from '@langevin/backend/kernels';
import * as tf from '@tensorflow/tfjs-core';
import { peakBytes } from './peak-memory.js';
import './plugin-backbone.js';
import { type Job, secondsAStep } from './timed-steps.js';

export interface Measurement {
  /** For one step. */
  seconds: number;
  peakBytes: number;
  flop?: number;
}

/** tfjs's own WebAssembly backend, with its fused convolution in place of our portable one. */
async function stock(): Promise<BackendCandidate> {
  await import('@tensorflow/tfjs-backend-wasm');
  const kernelFunc: tf.KernelFunc = ({ inputs, attrs }) => {
    const { x, weight: filter, bias, shift, residual } = inputs as Record<string, tf.Tensor4D>;
    const { stride, padding } = attrs as unknown as ConvGeometry;
    const sides: [number, number] = [...padding];
    return tf.tidy(() => {
      let y: tf.Tensor = tf.fused.conv2d({
        x,
        filter,
        bias,
        strides: stride,
        pad: [[0, 0], sides, sides, [0, 0]],
      });
      if (shift) y = tf.add(y, tf.reshape(shift, [x.shape[0], 1, 1, -1]));
      return residual ? tf.add(y, residual) : y;
    });
  };
  tf.registerKernel({ kernelName: conv2dKernel.kernelName, backendName: 'wasm', kernelFunc });
  return { name: 'stock', start: async () => ({ tfjsName: 'wasm', device: 'XNNPACK' }) };
}

const ENGINES = {
  stock,
  wasm: async (): Promise<BackendCandidate> =>
    (await import('@langevin/backend-wasm')).wasm({ threads: job.threads }),
  cpu: async (): Promise<BackendCandidate> =>
    (await import('@langevin/backend-cpu')).cpu({ threads: job.threads }),
  native: async (): Promise<BackendCandidate> => (await import('@langevin/backend-node')).native(),
  cuda: async (): Promise<BackendCandidate> => (await import('@langevin/backend-node')).cuda(),
  webgpu: async (): Promise<BackendCandidate> => (await import('@langevin/backend-webgpu')).webgpu(),
};

const job = JSON.parse(process.argv[2]) as Job;
const seconds = await secondsAStep(job, await ENGINES[job.engine ?? 'cpu']());
console.log(JSON.stringify({ seconds, peakBytes: peakBytes() } satisfies Measurement));

// Runs the blocks of a file in a process of its own. klein.ts runs it and reads the JSON that it prints.
import { useBackend } from '@langevin/backend';
import { FrozenTensor, quantize, type StoredWeight } from '@langevin/backend/internal';
import { type CpuOptions, cpu } from '@langevin/backend-cpu';
import { readSafetensors } from '@langevin/files';
import { FileSource } from '@langevin/files/node';
import * as tf from '@tensorflow/tfjs-core';
import { BLOCK_SHAPES, kleinBlock } from './klein-block.js';
import { peakBytes } from './peak-memory.js';
import { relativeError } from './statistics.js';
import { repeat } from './table.js';

export interface KleinJob {
  path: string;
  backend: CpuOptions;
  precisions: ('float' | 'int8')[];
  rounds: number;
}

export interface KleinResult {
  device: string;
  /** For each round, the time of each precision. */
  seconds: number[][];
  /** Of what the blocks add to the tokens, in the last precision against the first. */
  error: number;
  peakBytes: number;
}

const job = JSON.parse(process.argv[2]) as KleinJob;
const { device } = await useBackend(cpu(job.backend));
const { tensors } = readSafetensors(new FileSource(job.path));
const depth = tensors.size / Object.keys(BLOCK_SHAPES).length;
const { tokens, block } = kleinBlock();

/** The weights are frozen as an importer's are. The network gives what it adds to the tokens. */
function network(precision: 'float' | 'int8'): () => tf.Tensor {
  const frozen = new Map<string, FrozenTensor>();
  for (const [name, tensor] of tensors) {
    const isLinear = tensor.shape.length === 2;
    const weight: StoredWeight = {
      ...tensor.stored(),
      shape: tensor.shape.toReversed(),
      outputsFirst: isLinear,
    };
    frozen.set(name, new FrozenTensor(isLinear && precision === 'int8' ? quantize(weight, 'q8_0') : weight));
  }
  return () =>
    tf.tidy(() => {
      let x = tf.clone(tokens);
      for (let index = 0; index < depth; index++) {
        const input = x;
        x = block(input, (name) => (frozen.get(`${index}.${name}`) as FrozenTensor).read());
        input.dispose();
      }
      return tf.sub(x, tokens);
    });
}

const networks = job.precisions.map(network);
const outputs: Float32Array[] = [];
const seconds = repeat(job.rounds, () =>
  networks.map((forward, index) => {
    const started = performance.now();
    const output = forward();
    const elapsed = (performance.now() - started) / 1000;
    outputs[index] = output.dataSync<'float32'>();
    output.dispose();
    return elapsed;
  }),
);
const error = relativeError(outputs[outputs.length - 1], outputs[0]);
if (Number.isNaN(error)) throw new Error('The blocks gave zeros, or values that are not finite.');
console.log(JSON.stringify({ device, seconds, error, peakBytes: peakBytes() } satisfies KleinResult));

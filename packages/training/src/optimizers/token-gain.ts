// T5's tokens have a seventh of the size of a network's activations, so the layers that read them would learn slowly.
import type { Dataset } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import type { Optimizer } from './optimizers.js';

const READS_TOKENS = /((cross_attentions\.\d+|attn2)\.to_[kv]|sequence_embedding\.linear_1)\.weight$/;
const MAX_GAIN = 16;

/** 1 over the root mean square of the first caption's tokens. It is whole, so that every backend finds the same. */
export async function measureTokenGain(dataset: Dataset): Promise<number> {
  const tokens = dataset.textEncoder && (await dataset.read([0])).condition?.sequence.values;
  if (!tokens) return 1;
  const size = Math.sqrt(tokens.reduce((sum, value) => sum + value ** 2, 0) / tokens.length);
  return Math.max(1, Math.min(MAX_GAIN, Math.round(1 / size)));
}

/** Multiplies the updates of the weights that read tokens, which then learn as they would on tokens of size 1. */
export function withTokenGain(optimizer: Optimizer, gainNow: () => number): Optimizer {
  return {
    ...optimizer,
    update(gradient, state, context) {
      const [result, gain] = [optimizer.update(gradient, state, context), gainNow()];
      if (gain === 1) return result;
      const gains = new Float32Array(gradient.size).fill(1);
      for (const { name, offset, size } of context.parameters ?? [])
        if (READS_TOKENS.test(name)) gains.fill(gain, offset, offset + size);
      return { ...result, update: tf.mul(result.update, tf.tensor(gains)) };
    },
  };
}

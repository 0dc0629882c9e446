import type { Dataset } from '@langevin/data';
import * as tf from '@tensorflow/tfjs-core';
import { TOKEN_GAIN } from '../recipes/training-presets.js';
import type { Optimizer } from './optimizers.js';

/** The preset's gain for the first caption's tokens, or 1 if there are none. */
export async function measureTokenGain(dataset: Dataset): Promise<number> {
  const tokens = TOKEN_GAIN.applies(dataset) && (await dataset.read([0])).condition?.sequence.values;
  if (!tokens) return 1;
  return TOKEN_GAIN.set.tokenGain.of(
    Math.sqrt(tokens.reduce((sum, value) => sum + value ** 2, 0) / tokens.length),
  );
}

/** Multiplies the updates of the weights that read tokens, which then learn as they would on tokens of size 1. */
export function withTokenGain(optimizer: Optimizer, gainNow: () => number): Optimizer {
  return {
    ...optimizer,
    update(gradient, state, context) {
      const [result, gain] = [optimizer.update(gradient, state, context), gainNow()];
      if (gain === 1) return result;
      const gains = new Float32Array(gradient.size).fill(1);
      for (const { readsTokens, offset, size } of context.parameters ?? [])
        if (readsTokens) gains.fill(gain, offset, offset + size);
      return { ...result, update: tf.mul(result.update, tf.tensor(gains)) };
    },
  };
}

import { attention } from '@langevin/backend';
import type * as tf from '@tensorflow/tfjs-core';
import { type Layer, linear } from './layers.js';
import type { Scope } from './scope.js';

/** Each place of the input, [batch, …, width], attends to the condition's sequence, whose tokens have `tokenWidth`. */
export function crossAttention(
  scope: Scope,
  width: number,
  { tokenWidth, heads }: { tokenWidth: number; heads: number },
): Layer<{ residual?: tf.Tensor }> {
  const inner = heads * Math.floor(width / heads);
  const query = linear(scope.child('to_q'), width, inner);
  const [key, value] = ['to_k', 'to_v'].map((name) => linear(scope.child(name), tokenWidth, inner));
  for (const name of ['to_k', 'to_v']) scope.child(name).annotate('weight', { readsTokens: true });
  const output = linear(scope.child('to_out', 0), inner, width);
  return (x, pass, extra) => {
    const { sequence, mask } = pass.tensors as Record<'sequence' | 'mask', tf.Tensor>;
    return output(
      attention(query(x, pass), key(sequence, pass), value(sequence, pass), heads, { mask }),
      pass,
      extra,
    );
  };
}

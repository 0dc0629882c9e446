// Importing this module also gives tfjs's own ops their gradients.
import './stock-gradients.js';
import * as tf from '@tensorflow/tfjs-core';
import { alias, offTape, onTape, type TapeNode } from './tape.js';

/**
 * The value of `compute` and the gradient of its sum for each source, zero where there is no path.
 * Unlike `tf.grads`, it frees each activation and each gradient as soon as the backward pass is past it.
 */
export function valueAndGradients(
  compute: () => tf.Tensor,
  sources: readonly tf.Tensor[],
): { value: tf.Tensor; gradients: tf.Tensor[] } {
  const tape: TapeNode[] = [];
  const gradients = new Map<number, tf.Tensor>();
  try {
    return tf.tidy(() => {
      const value = onTape(tape, () => tf.tidy(compute));
      return offTape(() => {
        gradients.set(value.id, tf.keep(tf.fill(value.shape, 1, 'float32')));
        const needed = descendants(sources, tape);
        for (let index = tape.length - 1; index >= 0; index--) {
          propagate(tape[index], needed, gradients);
          tf.dispose(tape[index].saved);
        }
        const gradientOf = (source: tf.Tensor): tf.Tensor => {
          const gradient = gradients.get(source.id);
          return gradient ? alias(gradient) : tf.fill(source.shape, 0, 'float32');
        };
        return { value, gradients: sources.map(gradientOf) };
      });
    });
  } finally {
    for (const node of tape) for (const tensor of node.saved ?? []) tensor.dispose();
    for (const gradient of gradients.values()) gradient.dispose();
  }
}

/** The ids of the sources and of every float tensor computed from them. */
function descendants(sources: readonly tf.Tensor[], tape: TapeNode[]): Set<number> {
  const ids = new Set(sources.map((source) => source.id));
  for (const { inputs, outputs } of tape) {
    if (!Object.values(inputs).some((input) => input && ids.has(input.id))) continue;
    for (const output of outputs) if (output.dtype === 'float32') ids.add(output.id);
  }
  return ids;
}

/** Turns the gradients of a node's outputs into those of its inputs. */
function propagate(node: TapeNode, needed: Set<number>, gradients: Map<number, tf.Tensor>): void {
  if (!node.outputs.some(({ id }) => gradients.has(id))) return;
  const inputs = Object.entries(node.inputs).filter(([, input]) => input && needed.has(input.id));
  if (inputs.length === 0) return;
  const upstream = node.outputs.map(({ id }) => gradients.get(id) ?? null);
  tf.tidy(() => {
    const partials = node.gradient?.(upstream);
    for (const [name, { id }] of inputs) {
      const partial = partials?.[name]?.();
      if (!partial) throw new Error(`The op ${node.kernelName} has no gradient for its input "${name}".`);
      const before = gradients.get(id);
      gradients.set(id, tf.keep(before ? tf.add(before, partial) : alias(partial)));
      before?.dispose();
    }
  });
  for (const { id } of node.outputs) {
    gradients.get(id)?.dispose();
    gradients.delete(id);
  }
}

import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { halfStorage } from './half-storage.js';
import {
  alias,
  FULL_STORAGE,
  offTape,
  onTape,
  replacingKernels,
  type Storage,
  type Stored,
  type TapeNode,
} from './tape.js';
import { refuseWrongKernel } from './tfjs-gradients/refusals.js';
import { registerCorrections } from './tfjs-gradients/register.js';

// Importing this module also gives tfjs's own ops their gradients.
registerCorrections();

export interface GradientOptions {
  /** How saved activations and their gradients are held. The sources and their gradients are always float32. */
  dtype?: 'float32' | 'float16' | 'bfloat16';
  /** Multiplies the gradients from the start, so that small ones survive float16. */
  scale?: number;
}

/**
 * The value of `compute` and the gradient of its sum for each source, zero where there is no path.
 * Unlike `tf.grads`, it frees each activation and each gradient as soon as the backward pass is past it.
 */
export function valueAndGradients(
  compute: () => tf.Tensor,
  sources: readonly tf.Tensor[],
  { dtype = 'float32', scale = 1 }: GradientOptions = {},
): { value: tf.Tensor; gradients: tf.Tensor[] } {
  registerCorrections();
  const storage = dtype === 'float32' ? FULL_STORAGE : halfStorage(dtype, sources);
  const tape: TapeNode[] = [];
  const gradients = new Map<number, Stored>();
  try {
    return tf.tidy(() => {
      const value = onTape(tape, storage, () =>
        replacingKernels(
          (name, inputs, attributes, run) => {
            refuseWrongKernel(name, inputs, attributes);
            return run();
          },
          () => tf.tidy(compute),
        ),
      );
      return offTape(() => {
        gradients.set(value.id, FULL_STORAGE(tf.fill(value.shape, scale, 'float32')));
        const needed = descendants(sources, tape);
        for (let index = tape.length - 1; index >= 0; index--) {
          propagate(tape[index], needed, gradients, storage);
          tf.dispose(tape[index].saved);
        }
        const gradientOf = ({ id, shape }: tf.Tensor): tf.Tensor => {
          const gradient = gradients.get(id);
          return gradient ? alias(gradient.restore()) : tf.fill(shape, 0, 'float32');
        };
        return { value, gradients: sources.map(gradientOf) };
      });
    });
  } finally {
    for (const node of tape) for (const tensor of node.saved ?? []) tensor.dispose();
    for (const { held } of gradients.values()) held.dispose();
  }
}

/** The ids of the sources and of every float or complex tensor computed from them. */
function descendants(sources: readonly tf.Tensor[], tape: TapeNode[]): Set<number> {
  const ids = new Set(sources.map((source) => source.id));
  for (const { inputs, outputs } of tape) {
    if (!Object.values(inputs).some((input) => input && ids.has(input.id))) continue;
    for (const output of outputs)
      if (output.dtype === 'float32' || output.dtype === 'complex64') ids.add(output.id);
  }
  return ids;
}

/** Turns the gradients of a node's outputs into those of its inputs. */
function propagate(
  node: TapeNode,
  needed: Set<number>,
  gradients: Map<number, Stored>,
  storage: Storage,
): void {
  if (!node.outputs.some(({ id }) => gradients.has(id))) return;
  const inputs = Object.entries(node.inputs).filter(([, input]) => input && needed.has(input.id));
  if (inputs.length === 0) return;
  tf.tidy(() => {
    // What the node took in is freed before its results are summed and stored, which lowers the peak.
    const partials = tf.tidy(() => {
      const upstream = node.outputs.map(({ id }) => take(gradients, id) ?? null);
      return partialsOf(node, upstream, inputs);
    });
    tf.dispose(node.saved);
    for (const [index, [, input]] of inputs.entries()) {
      const partial = partials[index];
      const sum = gradients.has(input.id)
        ? tf.tidy(() => tf.add(take(gradients, input.id) as tf.Tensor, partial))
        : partial;
      gradients.set(input.id, storage(sum, input));
      tf.dispose([partial, sum]);
    }
  });
}

/** The gradient of each of `inputs`, in its shape and type, or an error that names the op. */
function partialsOf(
  node: TapeNode,
  upstream: (tf.Tensor | null)[],
  inputs: [string, tf.Tensor][],
): tf.Tensor[] {
  const op = node.kernelName.replace(/__op$/, '');
  const squeezed = ({ shape }: tf.Tensor): string => String(shape.filter((size) => size !== 1));
  try {
    const functions = node.gradient?.(upstream);
    return inputs.map(([name, input]) => {
      const partial = functions?.[name]?.();
      if (!partial) throw new InputError(`The op ${op} has no gradient for its input "${name}".`);
      if (!tf.util.arraysEqual(partial.shape, input.shape) && squeezed(partial) !== squeezed(input)) {
        throw new InputError(
          `The op ${op} gives a gradient of shape [${partial.shape}] for its input "${name}" of shape [${input.shape}].`,
        );
      }
      return alias(partial.dtype === input.dtype ? partial : tf.cast(partial, input.dtype), input.shape);
    });
  } catch (error) {
    if (error instanceof InputError || !(error instanceof Error)) throw error;
    throw new Error(`The gradient of the op ${op} failed: ${error.message}`, { cause: error });
  }
}

/** Moves a gradient out of its store, into the current `tf.tidy`. */
function take(gradients: Map<number, Stored>, id: number): tf.Tensor | undefined {
  const stored = gradients.get(id);
  const gradient = stored && alias(stored.restore());
  stored?.held.dispose();
  gradients.delete(id);
  return gradient;
}

// The only file that touches the insides of tfjs's engine. The peer dependency is pinned for it.
import * as tf from '@tensorflow/tfjs-core';

export interface TapeNode {
  kernelName: string;
  inputs: Record<string, tf.Tensor>;
  outputs: tf.Tensor[];
  saved?: tf.Tensor[];
  gradient?: (upstream: (tf.Tensor | null)[]) => Record<string, (() => tf.Tensor) | undefined>;
}

interface EngineState {
  activeTape: TapeNode[] | null;
  gradientDepth: number;
  kernelDepth: number;
}

export type Tensors = Record<string, tf.Tensor | undefined>;

type Results = tf.Tensor | tf.Tensor[];

const engineState = (): EngineState => tf.engine().state as unknown as EngineState;

/** Whether ops are being recorded for a gradient. */
export function isRecording(): boolean {
  const state = engineState();
  return state.gradientDepth > 0 && state.kernelDepth === 0;
}

/** Runs `compute` unseen by differentiation, so that its result counts as a constant. */
export function offTape<T>(compute: () => T): T {
  const state = engineState();
  state.kernelDepth++;
  try {
    return compute();
  } finally {
    state.kernelDepth--;
  }
}

/** A tensor that is kept for later, in whatever form. */
export interface Stored {
  held: tf.Tensor;
  /** The tensor again. Call it inside `tf.tidy`. */
  restore(): tf.Tensor;
}

/** Keeps a tensor. For a gradient, `owner` is what it is the gradient of. */
export type Storage = (tensor: tf.Tensor, owner?: tf.Tensor) => Stored;

export const FULL_STORAGE: Storage = (tensor) => {
  const held = tf.keep(alias(tensor));
  return { held, restore: () => held };
};

let activeStorage = FULL_STORAGE;
const ownStorage = new WeakMap<object, Storage>();

/** Has every op that saves `tensor` for its gradient keep it in this way. */
export function setStorage(tensor: tf.Tensor, storage: Storage): void {
  ownStorage.set(tensor.dataId, storage);
}

/** Runs `compute` and appends every op that it calls to `tape`. */
export function onTape<T>(tape: TapeNode[], storage: Storage, compute: () => T): T {
  const outerStorage = activeStorage;
  activeStorage = storage;
  const state = engineState();
  const { activeTape, gradientDepth, kernelDepth } = state;
  Object.assign(state, { activeTape: tape, gradientDepth: gradientDepth + 1, kernelDepth: 0 });
  try {
    return compute();
  } finally {
    Object.assign(state, { activeTape, gradientDepth, kernelDepth });
    activeStorage = outerStorage;
  }
}

/** Runs `compute` with `replace` in place of each kernel. `run` is the real one. */
export function replacingKernels<T>(
  replace: (kernelName: string, inputs: Tensors, attributes: unknown, run: () => Results) => Results,
  compute: () => T,
): T {
  const engine = tf.engine();
  const { runKernel } = engine;
  engine.runKernel = ((kernelName, inputs, attributes) =>
    replace(kernelName, inputs, attributes, () =>
      runKernel.call(engine, kernelName, inputs, attributes),
    )) as typeof runKernel;
  try {
    return compute();
  } finally {
    engine.runKernel = runKernel;
  }
}

/** A second handle on the same memory. Cheaper than `clone`, which runs a kernel. */
export function alias(tensor: tf.Tensor, shape: number[] = tensor.shape): tf.Tensor {
  // TensorFlow holds a shape of its own beside the memory, so another shape takes a kernel.
  if (shape !== tensor.shape && !tf.util.arraysEqual(shape, tensor.shape))
    return offTape(() => tf.reshape(tensor, shape));
  const { backend } = tf.engine().state.tensorInfo.get(tensor.dataId) as { backend: tf.KernelBackend };
  backend.incRef(tensor.dataId);
  return tf.engine().makeTensorFromTensorInfo({ dataId: tensor.dataId, shape, dtype: tensor.dtype }, backend);
}

export function withoutMissing(tensors: Tensors): Record<string, tf.Tensor> {
  const present: Record<string, tf.Tensor> = {};
  for (const name in tensors) if (tensors[name]) present[name] = tensors[name];
  return present;
}

/**
 * Gives `output` a hand-derived gradient. `backward` gets the upstream gradient and the tensors of `save`,
 * and returns a function for each input that has a gradient. It runs only if that input's gradient is needed.
 */
export function withGradient<Inputs extends Tensors, Saved extends Tensors>(
  name: string,
  { output, inputs, save }: { output: tf.Tensor; inputs: Inputs; save: Saved },
  backward: (dy: tf.Tensor, saved: Saved) => { [K in keyof Inputs]?: () => tf.Tensor },
): tf.Tensor {
  if (!isRecording()) return output;
  const stored: Record<string, Stored> = {};
  const saved: tf.Tensor[] = [];
  // On the tape first, so that what is stored is freed even if the rest does not fit in memory.
  engineState().activeTape?.push({
    kernelName: name,
    inputs: withoutMissing(inputs),
    outputs: [output],
    saved,
    gradient: ([dy]) => {
      if (isRecording()) throw new Error(`${name} has no second derivative.`);
      const restored: Tensors = {};
      for (const key in stored) restored[key] = stored[key].restore();
      return backward(dy as tf.Tensor, restored as Saved);
    },
  });
  for (const key in withoutMissing(save)) {
    const tensor = save[key] as tf.Tensor;
    // A norm's statistics are few, and a mean in 16 bits would spoil every entry of its group.
    stored[key] = (key === 'statistics' ? FULL_STORAGE : (ownStorage.get(tensor.dataId) ?? activeStorage))(
      tensor,
    );
    saved.push(stored[key].held);
  }
  return output;
}

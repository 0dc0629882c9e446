// A dry run follows only the shapes and lifetimes of tensors, to learn how much memory a computation would take.
import * as tf from '@tensorflow/tfjs-core';
import { replacingKernels, withoutMissing } from '../tape.js';
import { resultsOf } from './result-shapes.js';

/** Their result is their input's memory. */
const VIEWS = new Set(['Identity', 'Reshape', 'ExpandDims', 'Cast']);
/** Too slow to run even on real inputs. Other kernels do run on those, since a network may read or keep a constant. */
const COSTLY = new Set(['Linear', 'Conv2d', 'GeneralConv', 'ResizeBilinear']);
const LISTS = new Set(['GroupNorm', 'SplitV', 'Unpack']);

/** The backend of tensors that have no values. It counts the bytes that they would have. */
class Ledger extends tf.KernelBackend {
  bytes = 0;
  peak = 0;
  readonly entries = new Map<object, { bytes: number; users: number }>();

  tensor(shape: readonly number[], dtype: tf.DataType, bytes: number, shared?: object): tf.Tensor {
    const dataId = shared ?? {};
    if (!shared) {
      this.entries.set(dataId, { bytes, users: 0 });
      this.bytes += bytes;
      this.peak = Math.max(this.peak, this.bytes);
    }
    this.incRef(dataId);
    return tf.engine().makeTensorFromTensorInfo({ dataId, shape: [...shape], dtype }, this);
  }

  override incRef(dataId: object): void {
    (this.entries.get(dataId) as { users: number }).users++;
  }

  override disposeData(dataId: object): boolean {
    const entry = this.entries.get(dataId);
    if (entry && --entry.users > 0) return false;
    this.bytes -= entry?.bytes ?? 0;
    this.entries.delete(dataId);
    return true;
  }

  override readSync(): never {
    throw new Error('This tensor has no values: it was kept from the pass that estimates memory.');
  }
}

let ledger: Ledger | undefined;

export const isDryRun = (): boolean => ledger !== undefined;

const bytesOf = (shape: readonly number[]): number => 4 * tf.util.sizeFromShape([...shape]);

/** In a dry run, a float32 tensor with no values. One whose memory `isElsewhere` counts for nothing. */
export const placeholder = (shape: readonly number[], { isElsewhere = false } = {}): tf.Tensor =>
  (ledger as Ledger).tensor(shape, 'float32', isElsewhere ? 0 : bytesOf(shape));

/** Is told of each kernel that a dry run leaves out, with the shapes of its results. A view is no work, and is not told. */
export type KernelWatcher = (
  name: string,
  inputs: Record<string, tf.Tensor>,
  attributes: unknown,
  results: number[][],
) => void;

/**
 * The most bytes that `compute` holds at once, in its placeholders and what comes of them. The real peak is never
 * lower: kernels have scratch memory too, and the count ends early at an error, a read or a kernel of unknown shape.
 */
export function dryRun(compute: () => unknown, watch?: KernelWatcher): number {
  const own = new Ledger();
  const follow: Parameters<typeof replacingKernels>[0] = (kernelName, given, attributes, run) => {
    const [name, inputs] = [kernelName.replace('Langevin', ''), withoutMissing(given)];
    const absent = Object.values(inputs).find(({ dataId }) => own.entries.has(dataId));
    if (!absent && !COSTLY.has(name)) return run();
    const results = resultsOf(name, inputs, attributes as object);
    if (!results) throw new Error(`The shape of ${name} is not known.`);
    const shared = VIEWS.has(name) ? absent?.dataId : undefined;
    if (!shared)
      watch?.(
        name,
        inputs,
        attributes,
        results.map(({ shape }) => shape),
      );
    const tensors = results.map(({ shape, dtype }) => own.tensor(shape, dtype, bytesOf(shape), shared));
    return LISTS.has(name) ? tensors : tensors[0];
  };
  ledger = own;
  try {
    replacingKernels(follow, () => tf.tidy(() => void compute()));
  } catch {
    // If the fault is the computation's own, the real run reports it.
  } finally {
    ledger = undefined;
  }
  return own.peak;
}

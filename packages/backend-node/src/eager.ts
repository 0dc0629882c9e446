import type * as tf from '@tensorflow/tfjs-core';
import type { Handle, OpAttribute, TensorFlowBackend } from './binding.js';

/** From TensorFlow's `TF_DataType`. */
const DATA_TYPES = { float32: 1, float64: 2, int32: 3, int64: 9, bfloat16: 14, float16: 19, uint32: 22 };

type DataType = keyof typeof DATA_TYPES;
type Operand = Handle | tf.Tensor;
/** Numbers are integers. TensorFlow infers the types of single inputs. */
type Attributes = Record<string, OpAttribute['value'] | { dtype: DataType }>;

/** Calls TensorFlow's ops directly, for the ops, attributes and data types that tfjs has no name for. */
export class Eager {
  #owned: Handle[] = [];

  constructor(readonly backend: TensorFlowBackend) {}

  run(op: string, inputs: Operand[], attributes: Attributes = {}): Handle {
    const ids = inputs.map((input) =>
      'dataId' in input ? this.backend.getInputTensorIds([input])[0] : input.id,
    );
    const list = Object.entries(attributes).map(([name, value]) => this.#attribute(name, value));
    return this.#own(this.backend.binding.executeOp(op, list, ids, 1)[0]);
  }

  /** A scalar, or a vector unless `shape` says otherwise. */
  ints(
    values: number | readonly number[],
    shape = typeof values === 'number' ? [] : [values.length],
  ): Handle {
    return this.#constant(Int32Array.from([values].flat()), shape, DATA_TYPES.int32);
  }

  /** Of a value from 0 to 2³¹ − 1. The binding takes it as two words. */
  int64(value: number): Handle {
    return this.#constant(Int32Array.of(value, 0), [], DATA_TYPES.int64);
  }

  float(value: number): Handle {
    return this.#constant(Float32Array.of(value), [], DATA_TYPES.float32);
  }

  floats(values: Float32Array): Handle {
    return this.#constant(values, [values.length], DATA_TYPES.float32);
  }

  cast(x: Operand, dtype: DataType): Handle {
    return this.run('Cast', [x], { DstT: { dtype } });
  }

  reshape(x: Operand, shape: readonly number[]): Handle {
    return this.run('Reshape', [x, this.ints(shape)]);
  }

  /** Frees every handle that `compute` makes and does not return. */
  tidy<Kept extends Handle[]>(compute: () => [...Kept]): Kept {
    const outer = this.#owned;
    this.#owned = [];
    let kept: Handle[] = [];
    try {
      kept = compute();
      return kept as Kept;
    } finally {
      for (const handle of this.#owned) {
        if (kept.includes(handle)) outer.push(handle);
        else this.backend.binding.deleteTensor(handle.id);
      }
      this.#owned = outer;
    }
  }

  /**
   * Hands the new handle that `compute` returns over to tfjs, and frees the others. tfjs has no 16-bit types,
   * so such a tensor passes for float32, and only `run` may be given it.
   */
  tensor(compute: () => Handle): tf.Tensor {
    const [result] = this.tidy(() => [compute()]);
    this.#owned.pop();
    const isHalf = result.dtype === DATA_TYPES.float16 || result.dtype === DATA_TYPES.bfloat16;
    return this.backend.createOutputTensor(isHalf ? { ...result, dtype: DATA_TYPES.float32 } : result);
  }

  #own(handle: Handle): Handle {
    this.#owned.push(handle);
    return handle;
  }

  #constant(values: Int32Array | Float32Array, shape: number[], dtype: number): Handle {
    return this.#own({ id: this.backend.binding.createTensor(shape, dtype, values), shape, dtype });
  }

  #attribute(name: string, value: Attributes[string]): OpAttribute {
    const { binding } = this.backend;
    if (typeof value === 'string') return { name, type: binding.TF_ATTR_STRING, value };
    if (typeof value === 'boolean') return { name, type: binding.TF_ATTR_BOOL, value };
    if (typeof value === 'number' || Array.isArray(value)) return { name, type: binding.TF_ATTR_INT, value };
    return { name, type: binding.TF_ATTR_TYPE, value: DATA_TYPES[value.dtype] };
  }
}

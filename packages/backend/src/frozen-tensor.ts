import * as tf from '@tensorflow/tfjs-core';
import { flattenKernel } from './ops/flat.js';
import { type HalfType, narrowKernel, packHalves, widenHalves, widenKernel } from './ops/narrow.js';
import { alias, FULL_STORAGE, setStorage } from './tape.js';

interface Halves {
  shape: readonly number[];
  halves: Uint16Array;
}

/** Values that never change, shared by all who retain them. They take 16 bits if their type and the backend allow. */
export class FrozenTensor {
  readonly shape: number[];
  readonly #held: tf.Tensor;
  #users = 0;

  /** Copies `values`, which `dtype` must hold exactly, or their bits in that type. The first `retain` owns the copy. */
  constructor(
    values: tf.Tensor | Halves,
    readonly dtype: 'float32' | HalfType = 'float32',
  ) {
    this.shape = [...values.shape];
    const isPacked = dtype !== 'float32' && tf.getKernel(widenKernel.kernelName, tf.getBackend());
    this.#held = tf.keep(
      tf.tidy(() => {
        if ('halves' in values)
          return isPacked
            ? packHalves(values.halves)
            : tf.tensor(widenHalves(values.halves, dtype as HalfType), this.shape);
        // Not a clone: a view would keep the whole of its flat vector alive.
        return isPacked
          ? narrowKernel({ x: values }, { dtype })
          : alias(flattenKernel([values], {}), values.shape);
      }),
    );
    // Mixed precision must not round a weight, or keep a second copy of it.
    if (!isPacked) setStorage(this.#held, FULL_STORAGE);
  }

  /** The values in float32. Call it inside `tf.tidy`. */
  read(): tf.Tensor {
    const packed = this.#held;
    if (packed.dtype === 'float32') return alias(packed);
    const widen = (shape: number[]): tf.Tensor =>
      widenKernel({ packed }, { dtype: this.dtype as HalfType, shape });
    const values = widen(this.shape);
    // The backward pass widens them again, so that the network is never whole in float32.
    setStorage(values, ({ shape }) => ({ held: tf.keep(alias(packed)), restore: () => widen(shape) }));
    return values;
  }

  /** The values' bits, if they are held in 16. */
  async halves(): Promise<Uint16Array | undefined> {
    if (this.#held.dtype === 'float32') return undefined;
    const { buffer, byteOffset } = await this.#held.data<'int32'>();
    return new Uint16Array(buffer, byteOffset, tf.util.sizeFromShape(this.shape));
  }

  retain(): void {
    this.#users++;
  }

  release(): void {
    if (--this.#users === 0) this.#held.dispose();
  }
}

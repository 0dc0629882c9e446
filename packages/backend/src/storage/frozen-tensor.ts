import * as tf from '@tensorflow/tfjs-core';
import { defineKernel } from '../kernel.js';
import { isDryRun, placeholder } from '../memory/dry-run.js';
import { flattenKernel } from '../ops/flat.js';
import { alias, FULL_STORAGE, setStorage } from '../tape.js';
import type { FormatName } from './formats.js';
import { hasQuantizer, type QuantizedFormat, quantize } from './quantize.js';
import { readOnHost, type StoredWeight, withOutputsFirst } from './stored-weight.js';

export interface Decoding {
  weight: StoredWeight;
  /** What the backend keeps of this weight between uses. `make` runs the first time, and after an `unload`. */
  resident(make: () => tf.Tensor[]): readonly tf.Tensor[];
}

/**
 * A stored weight as a float32 tensor. A backend may put the work off, and let its products read the stored form.
 * The products of a quantised weight may then round their inputs to 8 bits.
 */
export const decodeKernel = defineKernel(
  'Decode',
  (_: Record<string, never>, { weight, resident }: Decoding): tf.Tensor =>
    alias(resident(() => [tf.tensor(readOnHost(weight), [...weight.shape])])[0]),
);

/** Values that never change, shared by all who retain them. The first `retain` owns them. */
export class FrozenTensor {
  readonly shape: number[];
  #stored: StoredWeight | undefined;
  /** What `#stored` is quantised to at each use, or if `#isPending` once and for all at the first. */
  #formatAtUse: QuantizedFormat | undefined;
  #isPending = false;
  #resident: readonly tf.Tensor[] = [];
  /** The backend that made `#resident`, in a form that others may not know. */
  #residentOn: string | undefined;
  #users = 0;

  /** Copies a tensor. A stored weight is not read before its first use. */
  constructor(source: tf.Tensor | StoredWeight) {
    this.shape = [...source.shape];
    if (source instanceof tf.Tensor) {
      // Not a clone: a view would keep the whole of its flat vector alive.
      this.#keep(() => [alias(flattenKernel([source], {}), source.shape)]);
    } else {
      this.#stored = source;
    }
  }

  /** Where the values are, unless they were copied from a tensor. */
  get stored(): StoredWeight | undefined {
    this.settle();
    const [stored, format] = [this.#stored, this.#formatAtUse];
    return stored && format ? quantize(withOutputsFirst(stored), format) : stored;
  }

  /** Whether a quantised copy is yet to be made. */
  get isPending(): boolean {
    return this.#isPending;
  }

  get format(): FormatName {
    return this.#formatAtUse ?? this.#stored?.format ?? 'float32';
  }

  /** The values in float32. Call it inside `tf.tidy`. */
  read(): tf.Tensor {
    if (isDryRun()) return placeholder(this.shape, { isElsewhere: true });
    const weight = this.stored;
    if (!weight) return alias(this.#resident[0]);
    const resident: Decoding['resident'] = (make) =>
      this.#residentOn === tf.getBackend() ? this.#resident : this.#keep(make);
    // A bias or a norm's scale is too small to be worth decoding again.
    if (this.shape.length < 2) return decodeKernel.portable({}, { weight, resident });
    const values = decodeKernel({}, { weight, resident });
    // The backward pass decodes it again, so that the network is never whole in float32.
    setStorage(values, ({ shape }) => ({
      held: tf.keep(tf.tensor1d([])),
      restore: () => alias(this.read(), shape),
    }));
    return values;
  }

  /**
   * Rounds a stored weight into the host's memory, at its first use, so that a job can be refused before that work.
   * It is the last step of loading, before the tensor is shared.
   * One that `isSeldomUsed` stays in its file and is rounded at each use, if the backend does that quickly.
   */
  quantize(format: QuantizedFormat, isSeldomUsed = false): void {
    this.#drop();
    this.#formatAtUse = format;
    this.#isPending = !(isSeldomUsed && hasQuantizer());
  }

  /** Makes the quantised copy now, if it is pending. */
  settle(): void {
    if (this.#isPending)
      this.moveTo(
        quantize(withOutputsFirst(this.#stored as StoredWeight), this.#formatAtUse as QuantizedFormat),
      );
  }

  /** Reads the values from another place from now on. */
  moveTo(place: StoredWeight): void {
    if (this.#users > 0) {
      place.bytes.retain?.();
      this.#stored?.bytes.release?.();
    }
    this.#drop();
    this.#stored = place;
    if (this.#isPending) [this.#isPending, this.#formatAtUse] = [false, undefined];
  }

  /** Frees what the backend keeps of a stored weight, until its next use. */
  unload(): void {
    if (this.#stored) this.#drop();
  }

  retain(): void {
    if (this.#users++ === 0) this.#stored?.bytes.retain?.();
  }

  release(): void {
    if (--this.#users > 0) return;
    this.#drop();
    this.#stored?.bytes.release?.();
  }

  #keep(make: () => tf.Tensor[]): readonly tf.Tensor[] {
    this.#drop();
    this.#resident = tf.tidy(make).map((tensor) => tf.keep(tensor));
    this.#residentOn = tf.getBackend();
    // Mixed precision must not round a weight, or keep a second copy of it.
    for (const tensor of this.#resident) setStorage(tensor, FULL_STORAGE);
    return this.#resident;
  }

  #drop(): void {
    for (const tensor of this.#resident) tensor.dispose();
    this.#resident = [];
    this.#residentOn = undefined;
  }
}

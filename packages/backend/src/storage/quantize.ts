import * as tf from '@tensorflow/tfjs-core';
import { byteLengthOf, encodeValues } from './formats.js';
import { bytesOf, readStored, type StoredWeight } from './stored-weight.js';

export type QuantizedFormat = 'q8_0' | 'q4_0';

/** A backend that quantises faster than JavaScript does, to the same bytes. */
export interface Quantizer {
  /** Fills `target` with the blocks of the values from `first` on, in the order in which they are stored. */
  quantize(target: Uint8Array, format: QuantizedFormat, weight: StoredWeight, first: number): void;
}

export const hasQuantizer = (): boolean => 'quantize' in tf.backend();

/** The values of one turn, which fill whole blocks of every format. */
const PART = 2 ** 20;

/** A copy in the host's memory. `weight` has its outputs first, and a multiple of 32 inputs. */
export function quantize(weight: StoredWeight, format: QuantizedFormat): StoredWeight {
  const size = tf.util.sizeFromShape([...weight.shape]);
  const blocks = new Uint8Array(byteLengthOf(format, size));
  const backend = tf.backend() as Partial<Quantizer>;
  for (let first = 0; first < size; first += PART) {
    const count = Math.min(PART, size - first);
    const target = blocks.subarray(byteLengthOf(format, first), byteLengthOf(format, first + count));
    if (backend.quantize) backend.quantize(target, format, weight, first);
    else target.set(encodeValues(format, readStored(weight, first, count)));
  }
  return { shape: weight.shape, format, bytes: bytesOf(blocks), outputsFirst: true };
}

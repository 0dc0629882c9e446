// A frozen weight is saved as it is held. The `storage` record says what safetensors' own header cannot.
import {
  byteLengthOf,
  FORMATS,
  type FormatName,
  isQuantized,
  readBlocks,
  readStored,
  type StoredWeight,
} from '@langevin/backend/internal';
import { fields } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import { type EncodedTensor, encodeTensor, type HostTensor, type StorageType } from '@langevin/files';
import * as tf from '@tensorflow/tfjs-core';

export const storageSchema = z.record(
  z.string(),
  z.object({
    format: z.enum(Object.keys(FORMATS) as FormatName[]),
    shape: z.array(fields.count),
    outputsFirst: z.boolean().optional(),
    scale: z.number().optional(),
  }),
);

export type TensorToStore = HostTensor | StoredWeight;
type Storage = z.output<typeof storageSchema>;

/** The values in a piece of a weight, which fill whole blocks of every format. */
const PIECE = 2 ** 18;

/**
 * The weight as a tensor of the file, which is read only as it is written, and what else must be known of it.
 * `dtype` leaves quantised weights alone.
 */
function encodeWeight(
  name: string,
  weight: StoredWeight,
  dtype?: StorageType,
): [EncodedTensor, Storage[string]] {
  const { shape: own, outputsFirst, scale } = weight;
  const shape = outputsFirst ? [...own.slice(-2).reverse(), ...own.slice(0, -2)] : own;
  const isKept = !dtype || dtype === weight.format || isQuantized(weight.format);
  const format = isKept ? weight.format : dtype;
  const size = tf.util.sizeFromShape([...own]);
  const encoded = {
    byteLength: byteLengthOf(format, size),
    *[Symbol.iterator](): Iterator<Uint8Array> {
      for (let first = 0; first < size; first += PIECE) {
        const count = Math.min(PIECE, size - first);
        yield isKept
          ? readBlocks(weight, first, count)
          : encodeTensor(name, { shape: [count], values: readStored(weight, first, count) }, dtype).encoded;
      }
    },
  };
  return [
    { shape, format, encoded },
    { format, shape: [...own], outputsFirst: outputsFirst || undefined, scale: isKept ? scale : undefined },
  ];
}

/** `dtypeOf` gives the type in which a tensor of floats is wanted, if not in its own. */
export function encodeTensors(
  given: Readonly<Record<string, TensorToStore>>,
  dtypeOf: (name: string, tensor: TensorToStore) => StorageType | undefined,
): { tensors: Record<string, EncodedTensor>; storage?: Storage } {
  const tensors: Record<string, EncodedTensor> = {};
  const storage: Storage = {};
  for (const [name, tensor] of Object.entries(given)) {
    if ('values' in tensor) {
      tensors[name] = encodeTensor(name, tensor, dtypeOf(name, tensor));
      continue;
    }
    const [encoded, entry] = encodeWeight(name, tensor, dtypeOf(name, tensor));
    tensors[name] = encoded;
    if (entry.outputsFirst || entry.scale !== undefined || isQuantized(entry.format)) storage[name] = entry;
  }
  return { tensors, storage: Object.keys(storage).length > 0 ? storage : undefined };
}

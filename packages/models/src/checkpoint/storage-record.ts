// A frozen weight is saved as it is held. The `storage` record says what safetensors' own header cannot.
import {
  FORMATS,
  type FormatName,
  isQuantized,
  readBlocks,
  readStored,
  type StoredWeight,
} from '@langevin/backend/internal';
import { fields } from '@langevin/config';
import { type EncodedTensor, encodeTensor, type HostTensor, type StorageType } from '@langevin/files';
import * as z from 'zod';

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

/** The weight as a tensor of the file, and what else must be known of it. `dtype` leaves quantised weights alone. */
function encodeWeight(
  name: string,
  weight: StoredWeight,
  dtype?: StorageType,
): [EncodedTensor, Storage[string]] {
  const { format, shape: own, outputsFirst, scale } = weight;
  const shape = outputsFirst ? [...own.slice(-2).reverse(), ...own.slice(0, -2)] : own;
  const layout = { shape: [...own], outputsFirst: outputsFirst || undefined };
  return !dtype || dtype === format || isQuantized(format)
    ? [
        { shape, format, encoded: readBlocks(weight) },
        { ...layout, format, scale },
      ]
    : [encodeTensor(name, { shape, values: readStored(weight) }, dtype), { ...layout, format: dtype }];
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

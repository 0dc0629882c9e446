// What travels with a model in its checkpoint and never trains: a safety checker, or a text encoder.
import { widenHalves } from '@langevin/backend/internal';
import type { HostTensor, StorageType } from '@langevin/files';

export type HostTensors = Readonly<Record<string, HostTensor>>;

/** Held on the host, so it takes none of a backend's memory. */
export interface PackedPart<Tensors = HostTensors> {
  /** Plain JSON. */
  readonly record: unknown;
  readonly tensors: Tensors;
}

export type PartToStore = PackedPart<HostTensors | Promise<HostTensors>>;

/** 16-bit values are widened only for a moment, since a large model would not fit in float32. */
export function hostTensor(
  shape: readonly number[],
  dtype: StorageType,
  held: Float32Array | Uint16Array,
): HostTensor {
  if (held instanceof Float32Array) return { shape, dtype, values: held };
  return {
    shape,
    dtype,
    halves: held,
    get values() {
      return widenHalves(held, dtype as 'float16' | 'bfloat16');
    },
  };
}

/** Under their names in a checkpoint. Only float16 narrows them: a text encoder's fingerprint survives no other rounding. */
export async function storedTensors(
  parts: Record<string, PartToStore | undefined>,
  dtype: StorageType | undefined,
): Promise<HostTensors> {
  const stored: Record<string, HostTensor> = {};
  for (const [key, part] of Object.entries(parts))
    for (const [name, tensor] of Object.entries((await part?.tensors) ?? {}))
      stored[`${key}/${name}`] = dtype === 'float16' && !tensor.halves ? { ...tensor, dtype } : tensor;
  return stored;
}

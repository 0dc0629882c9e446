// A tensor's values on the host, in the type in which they are stored.
import { narrowToHalves, widenHalves } from '@langevin/backend/internal';
import { fromBfloat16, fromFloat16 } from '@langevin/backend/kernels';
import { allFinite, type StoredTensor } from '@langevin/files';

export type StoredValues =
  { dtype: 'float32'; values: Float32Array } | { dtype: 'float16' | 'bfloat16'; values: Uint16Array };

const HALVES = {
  float16: { widen: fromFloat16, exponent: 0x7c00 },
  bfloat16: { widen: fromBfloat16, exponent: 0x7f80 },
};

/** A copy, which does not keep the file alive. */
export function readValues(tensor: StoredTensor): StoredValues {
  const { dtype = 'float32' } = tensor;
  if (dtype === 'float32') return { dtype, values: tensor.read() };
  return { dtype, values: tensor.halves?.().slice() ?? narrowToHalves(tensor.read(), dtype) };
}

export function areFinite({ dtype, values }: StoredValues): boolean {
  if (dtype === 'float32') return allFinite(values);
  const { exponent } = HALVES[dtype];
  for (let index = 0; index < values.length; index++)
    if ((values[index] & exponent) === exponent) return false;
  return true;
}

export function asFloat16(stored: StoredValues): Uint16Array {
  return stored.dtype === 'float16' ? stored.values : narrowToHalves(asFloat32(stored), 'float16');
}

export function asFloat32({ dtype, values }: StoredValues): Float32Array {
  return dtype === 'float32' ? values : widenHalves(values, dtype);
}

/** These rows of a table, one after another. */
export function rowsOf({ dtype, values }: StoredValues, width: number, ids: readonly number[]): Float32Array {
  const widen = dtype === 'float32' ? Number : HALVES[dtype].widen;
  const rows = new Float32Array(ids.length * width);
  for (const [row, id] of ids.entries())
    for (let column = 0; column < width; column++)
      rows[row * width + column] = widen(values[id * width + column]);
  return rows;
}

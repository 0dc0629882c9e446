// A tensor's values on the host, in the type in which they are stored.
import { widenHalves } from '@langevin/backend/internal';
import { fromBfloat16, fromFloat16, toBfloat16, toFloat16 } from '@langevin/backend/kernels';
import { allFinite, type StoredTensor } from '@langevin/models/safetensors';

export type StoredValues =
  { dtype: 'float32'; values: Float32Array } | { dtype: 'float16' | 'bfloat16'; values: Uint16Array };

const HALVES = {
  float16: { widen: fromFloat16, narrow: toFloat16, exponent: 0x7c00 },
  bfloat16: { widen: fromBfloat16, narrow: toBfloat16, exponent: 0x7f80 },
};

/** A plain loop, which on large weights is many times faster than `Uint16Array.from`. */
function narrowed(values: Float32Array | Uint16Array, narrow: (value: number) => number): Uint16Array {
  const halves = new Uint16Array(values.length);
  for (let index = 0; index < values.length; index++) halves[index] = narrow(values[index]);
  return halves;
}

/** A copy, which does not keep the file alive. */
export function readValues(tensor: StoredTensor): StoredValues {
  const { dtype = 'float32' } = tensor;
  if (dtype === 'float32') return { dtype, values: tensor.read() };
  return { dtype, values: tensor.halves?.().slice() ?? narrowed(tensor.read(), HALVES[dtype].narrow) };
}

export function areFinite({ dtype, values }: StoredValues): boolean {
  if (dtype === 'float32') return allFinite(values);
  const { exponent } = HALVES[dtype];
  for (let index = 0; index < values.length; index++)
    if ((values[index] & exponent) === exponent) return false;
  return true;
}

export function asFloat16({ dtype, values }: StoredValues): Uint16Array {
  if (dtype === 'float16') return values;
  return narrowed(values, dtype === 'float32' ? toFloat16 : (half) => toFloat16(fromBfloat16(half)));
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

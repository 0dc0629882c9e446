import { fromBfloat16, fromFloat16, toBfloat16, toFloat16 } from '@langevin/backend/kernels';
import type { StorageType } from '@langevin/models/safetensors';

/** The rows of these token ids, one after another. */
export type TokenTable = (ids: readonly number[]) => Float32Array;

export function narrowed(values: Float32Array, narrow: (value: number) => number): Uint16Array {
  const halves = new Uint16Array(values.length);
  for (let index = 0; index < values.length; index++) halves[index] = narrow(values[index]);
  return halves;
}

/** A call reads a few rows of tens of thousands, so the table stays on the host, in its stored type. */
export function tokenTable(values: Float32Array, width: number, dtype: StorageType): TokenTable {
  if (dtype === 'float32') return lookUpIn(values, width, (value) => value);
  return dtype === 'float16'
    ? lookUpIn(narrowed(values, toFloat16), width, fromFloat16)
    : lookUpIn(narrowed(values, toBfloat16), width, fromBfloat16);
}

function lookUpIn(table: ArrayLike<number>, width: number, widen: (stored: number) => number): TokenTable {
  return (ids) => {
    const rows = new Float32Array(ids.length * width);
    for (const [row, id] of ids.entries())
      for (let column = 0; column < width; column++)
        rows[row * width + column] = widen(table[id * width + column]);
    return rows;
  };
}

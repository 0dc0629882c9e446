// A tensor in a file of any kind.
import { bytesOf, type FormatName, readStored, type StoredWeight } from '@langevin/backend/internal';
import { type ByteSource, sliceOf } from './byte-source.js';

export interface StoredTensor {
  readonly shape: readonly number[];
  /** The format of `stored()`. */
  readonly dtype: FormatName;
  /** Its bytes as the file has them, whatever their type. */
  source(): ByteSource;
  /** The place of its values, which are not read. It refuses a type that holds no weights. */
  stored(): StoredWeight;
  /** Reads the values into a new array. */
  read(): Float32Array;
}

/** The formats that safetensors has a name for. */
export const SAFETENSORS_FORMATS: ReadonlyMap<string, FormatName> = new Map([
  ['F32', 'float32'],
  ['F16', 'float16'],
  ['BF16', 'bfloat16'],
  ['F8_E4M3', 'float8_e4m3'],
  ['F8_E5M2', 'float8_e5m2'],
]);

/** A lone integer is a setting, such as a LoRA's alpha. More of them are quantised weights, which need their scales. */
const INTEGERS = new Map<string, (view: DataView) => number | bigint>([
  ['I64', (view) => view.getBigInt64(0, true)],
  ['I32', (view) => view.getInt32(0, true)],
  ['I16', (view) => view.getInt16(0, true)],
  ['I8', (view) => view.getInt8(0)],
  ['U8', (view) => view.getUint8(0)],
]);

/** `type` is the file's own name for the tensor's `format`. `refuse` is called when one without a format is used. */
export function storedTensor(
  {
    shape,
    type,
    format = SAFETENSORS_FORMATS.get(type),
  }: { shape: readonly number[]; type: string; format?: FormatName },
  source: () => ByteSource,
  refuse: () => never,
): StoredTensor {
  const converted = (): Float32Array => {
    const integer = shape.every((axis) => axis === 1) && INTEGERS.get(type);
    if (!integer && type !== 'F64') refuse();
    const bytes = source();
    // The copy aligns the bytes. Node's Buffer.slice would not make one.
    const { buffer } = new Uint8Array(bytes.subarray(0, bytes.length));
    return new Float32Array(integer ? [Number(integer(new DataView(buffer)))] : new Float64Array(buffer));
  };
  const dtype = format ?? 'float32';
  const stored = (): StoredWeight => ({
    shape,
    format: dtype,
    bytes: format ? sliceOf(source()) : bytesOf(converted()),
  });
  return { shape, dtype, source, stored, read: () => readStored(stored()) };
}

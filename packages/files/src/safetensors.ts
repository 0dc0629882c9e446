// The format: the header's length in 8 bytes, a JSON header, then the tensors' bytes with no gaps.

import { narrowToHalves, widenHalves } from '@langevin/backend/internal';
import { decodeText, InputError, lookUp } from '@langevin/config';
import * as z from 'zod';

export type StorageType = 'float32' | 'float16' | 'bfloat16';

export interface HostTensor {
  readonly shape: readonly number[];
  readonly values: Float32Array;
  /** How to store this tensor, if not as the rest of its file. */
  readonly dtype?: StorageType;
  /** The values' bits in that `dtype`. With them, writing never reads `values`. */
  readonly halves?: Uint16Array;
}

/** Bytes that need not all be in memory, such as an open file. */
export interface ByteSource {
  readonly length: number;
  subarray(start: number, end: number): Uint8Array;
}

export interface StoredTensor {
  readonly shape: readonly number[];
  /** The type that holds the values as they are read. */
  readonly dtype?: StorageType;
  /** Reads the values into a new array. */
  read(): Float32Array;
  /** For a 16-bit type: the values' bits, not widened. It may be a view of the source. */
  halves?(): Uint16Array;
}

export interface Safetensors {
  readonly metadata: Readonly<Record<string, string>>;
  readonly tensors: ReadonlyMap<string, StoredTensor>;
}

const MAX_HEADER_BYTES = 100_000_000;
const BYTES_A_VALUE: Record<string, number> = {
  F64: 8,
  I64: 8,
  U64: 8,
  F32: 4,
  I32: 4,
  U32: 4,
  F16: 2,
  BF16: 2,
  I16: 2,
  U16: 2,
};

const size = z.int().min(0);
const entrySchema = z.object({
  dtype: z.string(),
  shape: z.array(size),
  data_offsets: z.tuple([size, size]),
});
const metadataSchema = z.record(z.string(), z.string()).nullish();

/** Files that people mistake for safetensors, by how they start. */
function otherKind(start: Uint8Array): string | undefined {
  const text = String.fromCharCode(...start);
  if (text.startsWith('version https://git-lfs')) {
    return 'is a Git LFS pointer, not the weights themselves. Run `git lfs pull` where it was cloned.';
  }
  if (text[8] !== '{' && (text.startsWith('PK\x03\x04') || (start[0] === 0x80 && start[1] <= 5))) {
    return 'is a PyTorch pickle, and not safetensors.';
  }
  return undefined;
}

/** A view, or a copy where the bytes are not aligned. */
function asHalves(bytes: Uint8Array): Uint16Array {
  const { buffer, byteOffset, length } = bytes.byteOffset % 2 === 0 ? bytes : new Uint8Array(bytes);
  return new Uint16Array(buffer, byteOffset, length / 2);
}

/** A float of 8 bits with `fraction` bits after the point. Bytes from `special` on, less their sign, are not finite. */
function byteFloats(fraction: number, special: number): (buffer: ArrayBuffer) => Float32Array {
  const bias = 2 ** (6 - fraction) - 1;
  return (buffer) => {
    const table = Float32Array.from({ length: 256 }, (_, byte) => {
      const [exponent, rest] = [(byte & 127) >> fraction, (byte % 2 ** fraction) / 2 ** fraction];
      const size = (Math.min(exponent, 1) + rest) * 2 ** (Math.max(exponent, 1) - bias);
      return (byte & 127) >= special ? Number.NaN : byte > 127 ? -size : size;
    });
    return new Float32Array(new Uint8Array(buffer)).map((byte) => table[byte]);
  };
}

const DECODERS: Record<string, (buffer: ArrayBuffer) => Float32Array> = {
  F64: (buffer) => new Float32Array(new Float64Array(buffer)),
  F32: (buffer) => new Float32Array(buffer),
  F16: (buffer) => widenHalves(new Uint16Array(buffer), 'float16'),
  BF16: (buffer) => widenHalves(new Uint16Array(buffer), 'bfloat16'),
  F8_E4M3: byteFloats(3, 0x7f),
  F8_E5M2: byteFloats(2, 0x7c),
};

/** A lone integer is a setting, such as a LoRA's alpha. More of them are quantized weights, which need their scales. */
const INTEGERS: Record<string, (view: DataView) => number | bigint> = {
  I64: (view) => view.getBigInt64(0, true),
  I32: (view) => view.getInt32(0, true),
  I16: (view) => view.getInt16(0, true),
  I8: (view) => view.getInt8(0),
  U8: (view) => view.getUint8(0),
};

/** The values in `bytes`, whose `dtype` is named as in safetensors. Nothing, for a type that cannot be read. */
export function decodeTensor(bytes: Uint8Array, dtype: string, isLone: boolean): Float32Array | undefined {
  // The copy aligns the bytes. Node's Buffer.slice would not make one.
  const { buffer } = new Uint8Array(bytes);
  if (isLone && Object.hasOwn(INTEGERS, dtype))
    return Float32Array.of(Number(INTEGERS[dtype](new DataView(buffer))));
  return Object.hasOwn(DECODERS, dtype) ? DECODERS[dtype](buffer) : undefined;
}

/** Checks the whole header, and reads each tensor only when asked. `name` stands for the file in errors. */
export function readSafetensors(source: ByteSource, name = 'The file'): Safetensors {
  const fail = (fault: string): never => {
    throw new InputError(`${name} ${fault}`);
  };
  const start = source.subarray(0, Math.min(source.length, 32));
  const other = otherKind(start);
  if (other) fail(other);
  if (start.length < 10) fail(`is cut off: it has only ${source.length} bytes.`);
  if (start[8] !== '{'.charCodeAt(0)) fail('is not a safetensors file.');
  const headerBytes = Number(new DataView(start.buffer, start.byteOffset).getBigUint64(0, true));
  if (headerBytes > MAX_HEADER_BYTES)
    fail(`is damaged: it claims a header over the limit of ${MAX_HEADER_BYTES} bytes.`);
  const dataStart = 8 + headerBytes;
  if (dataStart > source.length)
    fail(`is cut off: it has ${source.length} bytes, but its header alone needs ${dataStart}.`);

  const headerText = source.subarray(8, dataStart);
  let metadata: Record<string, string>;
  let entries: [string, z.output<typeof entrySchema>][];
  try {
    const { __metadata__, ...rest } = JSON.parse(decodeText(headerText, name));
    metadata = metadataSchema.parse(__metadata__) ?? {};
    entries = Object.entries(rest).map(([key, entry]) => [key, entrySchema.parse(entry)]);
  } catch {
    return fail('is damaged: its header is not a list of tensors.');
  }

  const tensors = new Map<string, StoredTensor>();
  let expected = 0;
  entries.sort(
    ([, a], [, b]) => a.data_offsets[0] - b.data_offsets[0] || a.data_offsets[1] - b.data_offsets[1],
  );
  for (const [
    key,
    {
      dtype,
      shape,
      data_offsets: [from, to],
    },
  ] of entries) {
    const bytes = shape.reduce(
      (product, axis) => product * axis,
      Object.hasOwn(BYTES_A_VALUE, dtype) ? BYTES_A_VALUE[dtype] : 1,
    );
    if (from !== expected || to - from !== bytes)
      fail(`is damaged: the place of tensor "${key}" does not fit its shape and type.`);
    expected = to;
    const stored = (): Uint8Array => source.subarray(dataStart + from, dataStart + to);
    const read = (): Float32Array =>
      decodeTensor(
        stored(),
        dtype,
        shape.every((axis) => axis === 1),
      ) ?? fail(`holds tensor "${key}" as ${dtype}. Only ${Object.keys(DECODERS).join(', ')} can be read.`);
    tensors.set(key, {
      shape,
      dtype: dtype === 'F16' ? 'float16' : dtype === 'BF16' ? 'bfloat16' : 'float32',
      read,
      ...((dtype === 'F16' || dtype === 'BF16') && { halves: () => asHalves(stored()) }),
    });
  }
  const length = dataStart + expected;
  if (source.length < length) fail(`is cut off: it has ${source.length} of its ${length} bytes.`);
  if (source.length > length) fail(`is damaged: ${source.length - length} bytes follow its last tensor.`);
  return { metadata, tensors };
}

export function writeSafetensors(
  tensors: Readonly<Record<string, HostTensor>>,
  {
    metadata,
    dtype: common = 'float32',
  }: { metadata?: Readonly<Record<string, string>>; dtype?: StorageType } = {},
): Uint8Array {
  const codeOf = (dtype: StorageType): string =>
    lookUp({ float32: 'F32', float16: 'F16', bfloat16: 'BF16' }, dtype, 'dtype');
  const header: Record<string, unknown> = metadata ? { __metadata__: metadata } : {};
  let length = 0;
  for (const [name, tensor] of Object.entries(tensors)) {
    const { shape, halves, dtype = common } = tensor;
    const values = halves ?? tensor.values;
    const code = codeOf(dtype);
    if (shape.reduce((product, axis) => product * axis, 1) !== values.length) {
      throw new InputError(
        `Tensor "${name}" has ${values.length} values, which is not the shape [${shape.join(', ')}].`,
      );
    }
    if (dtype === 'float16' && !halves && values.some((value) => Math.abs(value) >= 65520)) {
      throw new InputError(`Tensor "${name}" has values beyond the range of float16. Use bfloat16.`);
    }
    const from = length;
    length += values.length * BYTES_A_VALUE[code];
    header[name] = { dtype: code, shape, data_offsets: [from, length] };
  }
  const text = new TextEncoder().encode(JSON.stringify(header));
  const headerBytes = Math.ceil(text.length / 8) * 8;
  const bytes = new Uint8Array(8 + headerBytes + length);
  new DataView(bytes.buffer).setBigUint64(0, BigInt(headerBytes), true);
  bytes.fill(' '.charCodeAt(0), 8, 8 + headerBytes).set(text, 8);
  let offset = 8 + headerBytes;
  for (const tensor of Object.values(tensors)) {
    const { halves, dtype = common } = tensor;
    const stored = dtype === 'float32' ? tensor.values : (halves ?? narrowToHalves(tensor.values, dtype));
    bytes.set(new Uint8Array(stored.buffer, stored.byteOffset, stored.byteLength), offset);
    offset += stored.byteLength;
  }
  return bytes;
}

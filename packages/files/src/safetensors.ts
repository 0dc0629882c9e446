// The format: the header's length in 8 bytes, a JSON header, then the tensors' bytes with no gaps.

import { encodeValues, type FormatName, isQuantized } from '@langevin/backend/internal';
import { decodeText, fields, InputError, parseOptions } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import { type ByteSource, sliceOf } from './byte-source.js';
import { joinPieces, type Pieces } from './pieces.js';
import { SAFETENSORS_FORMATS, type StoredTensor, storedTensor } from './stored-tensor.js';

export type StorageType = z.output<typeof fields.floatType>;

export interface HostTensor {
  readonly shape: readonly number[];
  readonly values: Float32Array;
  /** How to store this tensor, if not as the rest of its file. */
  readonly dtype?: StorageType;
}

/** A tensor that is ready to be written. safetensors has no quantised types, so their blocks become a row of bytes. */
export interface EncodedTensor<Encoded = Uint8Array | Pieces> {
  readonly shape: readonly number[];
  readonly format: FormatName;
  readonly encoded: Encoded;
}

export interface Safetensors {
  readonly metadata: Readonly<Record<string, string>>;
  readonly tensors: ReadonlyMap<string, StoredTensor>;
}

const MAX_HEADER_BYTES = 100_000_000;

/** A type's first number is its bits, as in F8_E4M3. BOOL has none, and takes a byte. */
const bytesAValue = (type: string): number => Number(/\d+/.exec(type) ?? 8) / 8;

const size = z.int().min(0);
const entrySchema = z.object({
  dtype: z.string(),
  shape: z.array(size),
  data_offsets: z.tuple([size, size]),
});
const metadataSchema = z.record(z.string(), z.string()).nullable().optional();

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
    const bytes = shape.reduce((product, axis) => product * axis, bytesAValue(dtype));
    if (from !== expected || to - from !== bytes)
      fail(`is damaged: the place of tensor "${key}" does not fit its shape and type.`);
    expected = to;
    const refuse = (): never =>
      fail(
        `holds tensor "${key}" as ${dtype}. Only F64, ${[...SAFETENSORS_FORMATS.keys()].join(', ')} can be read.`,
      );
    tensors.set(
      key,
      storedTensor({ shape, type: dtype }, () => sliceOf(source, dataStart + from, bytes), refuse),
    );
  }
  const length = dataStart + expected;
  if (source.length < length) fail(`is cut off: it has ${source.length} of its ${length} bytes.`);
  if (source.length > length) fail(`is damaged: ${source.length - length} bytes follow its last tensor.`);
  return { metadata, tensors };
}

/** `common` is the type of a tensor that has none of its own. `name` stands for the tensor in errors. */
export function encodeTensor(
  name: string,
  tensor: HostTensor,
  common: StorageType = 'float32',
): EncodedTensor<Uint8Array> {
  const { shape, values, dtype = common } = tensor;
  const format = parseOptions(fields.floatType, dtype, 'dtype');
  if (shape.reduce((product, axis) => product * axis, 1) !== values.length) {
    throw new InputError(
      `Tensor "${name}" has ${values.length} values, which is not the shape [${shape.join(', ')}].`,
    );
  }
  if (format === 'float16' && values.some((value) => Math.abs(value) >= 65520))
    throw new InputError(`Tensor "${name}" has values beyond the range of float16. Use bfloat16.`);
  const own = new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
  return { shape, format, encoded: format === 'float32' ? own : encodeValues(format, values) };
}

/** The file's header, and then each tensor's pieces, which are read only in their turn. */
export function safetensorsPieces(
  tensors: Readonly<Record<string, HostTensor | EncodedTensor>>,
  { metadata, dtype }: { metadata?: Readonly<Record<string, string>>; dtype?: StorageType } = {},
): Pieces {
  const types = new Map([...SAFETENSORS_FORMATS].map(([type, format]) => [format, type]));
  const header: Record<string, unknown> = metadata ? { __metadata__: metadata } : {};
  let length = 0;
  const contents = Object.entries(tensors).map(([name, tensor]) => {
    const { shape, format, encoded } = 'encoded' in tensor ? tensor : encodeTensor(name, tensor, dtype);
    header[name] = {
      ...(isQuantized(format)
        ? { dtype: 'U8', shape: [encoded.byteLength] }
        : { dtype: types.get(format), shape }),
      data_offsets: [length, length + encoded.byteLength],
    };
    length += encoded.byteLength;
    return encoded;
  });
  const text = new TextEncoder().encode(JSON.stringify(header));
  const headerBytes = Math.ceil(text.length / 8) * 8;
  const start = new Uint8Array(8 + headerBytes);
  new DataView(start.buffer).setBigUint64(0, BigInt(headerBytes), true);
  start.fill(' '.charCodeAt(0), 8).set(text, 8);
  return {
    byteLength: start.length + length,
    *[Symbol.iterator]() {
      yield start;
      for (const encoded of contents) yield* ArrayBuffer.isView(encoded) ? [encoded] : encoded;
    },
  };
}

export function writeSafetensors(
  tensors: Readonly<Record<string, HostTensor | EncodedTensor>>,
  options?: { metadata?: Readonly<Record<string, string>>; dtype?: StorageType },
): Uint8Array {
  return joinPieces(safetensorsPieces(tensors, options));
}

// NumPy's .npy: a magic string, a version, a header that is a Python dict, and then the values.
import { fromFloat16 } from '@langevin/backend/kernels';
import { decodeText, InputError } from '@langevin/config';
import { sizeOf } from '../datasets/dataset.js';
import type { DataFile } from '../folders/file-tree.js';
import type { SampleType } from '../images/raster.js';

const MAX_HEADER_BYTES = 2 ** 16;
/** Of one row, and of a whole array in Fortran order, whose rows are not stored one by one. */
const MAX_PIECE_BYTES = 2 ** 30;

type Getter = (view: DataView, at: number, isLittle: boolean) => number;
const GETTERS: Record<string, Getter> = {
  b1: (view, at) => view.getUint8(at),
  u1: (view, at) => view.getUint8(at),
  i1: (view, at) => view.getInt8(at),
  u2: (view, at, isLittle) => view.getUint16(at, isLittle),
  i2: (view, at, isLittle) => view.getInt16(at, isLittle),
  u4: (view, at, isLittle) => view.getUint32(at, isLittle),
  i4: (view, at, isLittle) => view.getInt32(at, isLittle),
  u8: (view, at, isLittle) => Number(view.getBigUint64(at, isLittle)),
  i8: (view, at, isLittle) => Number(view.getBigInt64(at, isLittle)),
  f2: (view, at, isLittle) => fromFloat16(view.getUint16(at, isLittle)),
  f4: (view, at, isLittle) => view.getFloat32(at, isLittle),
  f8: (view, at, isLittle) => view.getFloat64(at, isLittle),
};

export interface NpyArray {
  file: DataFile;
  shape: number[];
  /** NumPy's kind and size, such as "u1", "f4" or "U12". */
  dtype: string;
  itemBytes: number;
  isLittle: boolean;
  isFortran: boolean;
  /** Where the values begin. */
  start: number;
}

export const isText = ({ dtype }: NpyArray): boolean => /^[US]/.test(dtype);
export const sampleTypeOf = ({ dtype }: NpyArray): SampleType =>
  dtype === 'u1' ? '8-bit' : /^[fb]/.test(dtype) ? 'float' : 'integer';

/** A file's bytes from `start` on, in pieces of `length`. */
async function* piecesOf(file: DataFile, start: number, length: number): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let size = -start;
  try {
    for await (const chunk of file.stream()) {
      held.push(chunk.subarray(Math.max(0, -size)));
      size += chunk.length;
      if (size < length) continue;
      const bytes = Buffer.concat(held);
      for (; size >= length; size -= length)
        yield bytes.subarray(bytes.length - size, bytes.length - size + length);
      held = [bytes.subarray(bytes.length - size)];
    }
  } catch (error) {
    throw new InputError(`${file.path} cannot be read: ${(error as Error).message}.`);
  }
}

/** Reads the header, and checks it against the size of the file. */
export async function openNpy(file: DataFile): Promise<NpyArray> {
  let head: Buffer = Buffer.alloc(0);
  for await (head of piecesOf(file, 0, Math.max(1, Math.min(file.size, MAX_HEADER_BYTES)))) break;
  if (head.length < 12 || head.toString('latin1', 0, 6) !== '\x93NUMPY')
    throw new InputError(`${file.path} is not a NumPy array.`);
  const start = head[6] === 1 ? 10 + head.readUInt16LE(8) : 12 + head.readUInt32LE(8);
  const header = head.toString('latin1', 8, start);
  const field = (name: string, value: string): RegExpExecArray | null =>
    new RegExp(`['"]${name}['"]\\s*:\\s*${value}`).exec(header);
  const [descr, order, axes] = [
    field('descr', `(?:['"]([<>|=]?)(\\w+)|\\[)`),
    field('fortran_order', '(True|False)'),
    field('shape', '\\(([\\d\\sL,]*)\\)'),
  ];
  if (!descr || !order || !axes || start > head.length)
    throw new InputError(`${file.path} is cut off or damaged inside its header.`);
  const [, byteOrder, dtype = 'record'] = descr;
  if (dtype.startsWith('O'))
    throw new InputError(
      `${file.path} holds Python objects, whose pickles are never opened. Save one array of numbers.`,
    );
  if (!Object.hasOwn(GETTERS, dtype) && !/^[US][1-9]\d*$/.test(dtype))
    throw new InputError(
      `${file.path} has values of type ${dtype}. Only integers, floats and text can be read.`,
    );
  const shape = (axes[1].match(/\d+/g) ?? []).map(Number);
  const itemBytes = Number(dtype.slice(1)) * (dtype[0] === 'U' ? 4 : 1);
  const [promised, held] = [sizeOf(shape) * itemBytes, file.size - start];
  if (promised !== held) {
    throw new InputError(
      `${file.path} is ${held < promised ? 'cut off' : 'damaged'}: its header promises ${promised} bytes for ${shape.join('×')} values, but it has ${held}.`,
    );
  }
  return {
    file,
    shape,
    dtype,
    itemBytes,
    isLittle: byteOrder !== '>',
    isFortran: order[1] === 'True',
    start,
  };
}

/** The bytes of each of `count` equal rows, in C order. */
async function* rowBytes(array: NpyArray, count: number): AsyncGenerator<Buffer> {
  const { file, shape, itemBytes, isFortran, start } = array;
  const length = sizeOf(shape) / count;
  const piece = itemBytes * (isFortran ? count * length : length);
  if (!(piece > 0)) throw new InputError(`${file.path} is empty.`);
  if (piece > MAX_PIECE_BYTES)
    throw new InputError(
      `${file.path} is over the limit of 1 GiB for ${isFortran ? 'an array in Fortran order' : 'one image'}.`,
    );
  if (!isFortran) return yield* piecesOf(file, start, piece);
  for await (const whole of piecesOf(file, start, piece)) {
    for (let row = 0; row < count; row++) {
      const bytes = Buffer.alloc(length * itemBytes);
      for (let item = 0; item < length; item++) {
        let [rest, place] = [row * length + item, 0];
        for (let axis = shape.length - 1; axis >= 0; axis--) {
          place = place * shape[axis] + (rest % shape[axis]);
          rest = Math.floor(rest / shape[axis]);
        }
        for (let byte = 0; byte < itemBytes; byte++)
          bytes[item * itemBytes + byte] = whole[place * itemBytes + byte];
      }
      yield bytes;
    }
  }
}

/** Streams an array of numbers as `count` equal rows. */
export async function* numberRows(array: NpyArray, count: number): AsyncGenerator<Uint8Array | Float64Array> {
  const { dtype, itemBytes, isLittle } = array;
  for await (const bytes of rowBytes(array, count)) {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    yield dtype === 'u1'
      ? bytes
      : new Float64Array(bytes.length / itemBytes).map((_, index) =>
          GETTERS[dtype](view, index * itemBytes, isLittle),
        );
  }
}

const unpadded = (bytes: Buffer): Buffer => (bytes.includes(0) ? bytes.subarray(0, bytes.indexOf(0)) : bytes);

/** Streams an array of text, which is padded with zeros and stored as UTF-32 or as bytes. */
export async function* textItems(array: NpyArray): AsyncGenerator<string> {
  for await (const bytes of rowBytes(array, sizeOf(array.shape))) {
    let text = array.dtype[0] === 'S' ? decodeText(unpadded(bytes), array.file.path) : '';
    for (let at = 0; array.dtype[0] === 'U' && at < bytes.length; at += 4)
      text += String.fromCodePoint(
        Math.min(0x10ffff, array.isLittle ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at)),
      );
    yield text.split('\0')[0];
  }
}

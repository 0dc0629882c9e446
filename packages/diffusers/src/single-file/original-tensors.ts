// The tensors of an original network under diffusers' names. Each is still a place in its file.
import { type Bytes, byteLengthOf, bytesOf, FORMATS, readStored } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { type PlacedTensor, reorder } from '@langevin/hub';
import { fromOriginal, type OriginalPlace, type Rule } from './renaming.js';

export type Tensors = ReadonlyMap<string, PlacedTensor>;

export const sizeOf = (shape: readonly number[]): number =>
  shape.reduce((product, axis) => product * axis, 1);

/** The ranges of `length` bytes that begin at `starts`, one after another. */
const joinedRanges = (bytes: Bytes, starts: readonly number[], length: number): Bytes => ({
  readInto(target, start) {
    for (let done = 0; done < target.length; ) {
      const [range, offset] = [Math.floor((start + done) / length), (start + done) % length];
      const piece = target.subarray(done, done + length - offset);
      bytes.readInto(piece, starts[range] + offset);
      done += piece.length;
    }
  },
  retain: () => bytes.retain?.(),
  release: () => bytes.release?.(),
});

/** The rows are cut into `count` equal parts, of which those in `chosen` are kept in that order. */
function partsOf(tensor: PlacedTensor, count: number, chosen: readonly number[], name: string): PlacedTensor {
  const [rows, ...rest] = tensor.shape;
  if (rows % count !== 0)
    throw new InputError(
      `${name} is [${tensor.shape.join(', ')}], which cannot be cut into ${count} equal parts.`,
    );
  const [shape, size] = [[(rows / count) * chosen.length, ...rest], sizeOf(tensor.shape) / count];
  return {
    shape,
    stored() {
      const whole = tensor.stored();
      if (size % FORMATS[whole.format].blockValues === 0) {
        const length = byteLengthOf(whole.format, size);
        const starts = chosen.map((part) => part * length);
        return { ...whole, shape, bytes: joinedRanges(whole.bytes, starts, length) };
      }
      // A quantised block crosses the cut, so the values are decoded.
      const values = new Float32Array(size * chosen.length);
      for (const [at, part] of chosen.entries()) values.set(readStored(whole, part * size, size), at * size);
      return { shape, format: 'float32', bytes: bytesOf(values) };
    },
  };
}

/** Only small matrices are kept so, and a copy does no harm. */
function transposeOf(tensor: PlacedTensor): PlacedTensor {
  const shape = tensor.shape.toReversed();
  const values = (): Float32Array =>
    reorder({ name: '', shape: tensor.shape }, readStored(tensor.stored()), 'toTorch');
  return { shape, stored: () => ({ shape, format: 'float32', bytes: bytesOf(values()) }) };
}

/** The part of an original tensor that one of ours is. `name` stands for the tensor in errors. */
export function cut(
  tensor: PlacedTensor,
  { third, swapped, transposed }: Omit<OriginalPlace, 'name'>,
  name: string,
): PlacedTensor {
  if (third !== undefined) return partsOf(tensor, 3, [third], name);
  if (swapped) return partsOf(tensor, 2, [1, 0], name);
  return transposed ? transposeOf(tensor) : tensor;
}

/** A tensor that no rule names keeps its name. `file` stands for the tensors in errors. */
export const underDiffusersNames = (tensors: Tensors, rules: readonly Rule[], file: string): Tensors =>
  new Map(
    [...fromOriginal(tensors.keys(), rules)].map(([name, place]) => [
      name,
      cut(tensors.get(place.name) as PlacedTensor, place, `The tensor ${place.name} in ${file}`),
    ]),
  );

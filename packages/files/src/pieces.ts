import { InputError } from '@langevin/config';

/** Bytes that come a piece at a time, so that they need never be in memory together. Each loop starts at the first. */
export interface Pieces extends Iterable<Uint8Array> {
  readonly byteLength: number;
}

function arrayForFile(length: number): Uint8Array {
  try {
    return new Uint8Array(length);
  } catch (cause) {
    throw new InputError(
      `A file of ${(length / 2 ** 30).toFixed(1)} GB does not fit in one array, which holds 4 GB in Node 20. Write it in pieces, with saveModelFile, saveDiffusers or a trainer's saveTo.`,
      { cause },
    );
  }
}

export function joinPieces(pieces: Pieces): Uint8Array {
  const bytes = arrayForFile(pieces.byteLength);
  let offset = 0;
  for (const piece of pieces) {
    bytes.set(piece, offset);
    offset += piece.length;
  }
  return bytes;
}

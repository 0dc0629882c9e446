// The one place where bytes become text.
import { getBOMEncoding } from '@exodus/bytes/encoding-browser.js';
import { InputError } from './errors.js';

/** Decodes a file piece by piece. `start` is the first piece. */
function decoderFor(start: Uint8Array, name: string): (bytes?: Uint8Array, stream?: boolean) => string {
  const decoder = new TextDecoder(getBOMEncoding(start) ?? 'utf-8', { fatal: true });
  return (bytes, stream) => {
    try {
      const text = decoder.decode(bytes, { stream });
      // UTF-16 without its mark is often valid UTF-8 too, with a zero beside each letter.
      if (bytes !== start || !text.slice(0, 2).includes('\0')) return text;
    } catch {
      // The decoder's own message names neither the file nor the fix.
    }
    throw new InputError(`${name} is not UTF-8 text. Save it as UTF-8.`);
  };
}

/** UTF-8, or UTF-16 where a byte-order mark says so. Other bytes are an `InputError` about the file `name`. */
export const decodeText = (bytes: Uint8Array, name: string): string => decoderFor(bytes, name)(bytes);

/** `decodeText` for a file that is read in pieces. */
export async function* decodeTextStream(
  pieces: AsyncIterable<Uint8Array>,
  name: string,
): AsyncGenerator<string> {
  let decode: ReturnType<typeof decoderFor> | undefined;
  for await (const piece of pieces) {
    decode ??= decoderFor(piece, name);
    yield decode(piece, true);
  }
  if (decode) yield decode();
}

// Text chunks in a PNG file. sharp writes none, and fast-png only Latin-1.
import { crc32 } from 'node:zlib';
import * as z from 'zod';

/** A PNG file's magic number and header chunk. Text follows them, since many readers stop at the pixels. */
export const HEADER = 33;

/** Printable Latin-1 and the line feed, which is all that a tEXt chunk may hold. */
const LATIN_1 = /^[\n -~¡-ÿ]*$/;

export const pngTextSchema = z.record(z.string(), z.string()).superRefine((texts, context) => {
  for (const [keyword, text] of Object.entries(texts)) {
    const fail = (message: string): void => context.addIssue({ code: 'custom', path: [keyword], message });
    if (keyword.length > 79 || !/^[!-~¡-ÿ]+( [!-~¡-ÿ]+)*$/.test(keyword))
      fail('a keyword must have 1 to 79 Latin-1 characters, with single spaces between its words.');
    if (text.includes('\0')) fail("a PNG's text cannot hold the character NUL.");
  }
});

function textChunk([keyword, text]: [string, string]): Buffer {
  // After its keyword, iTXt says that it is not compressed, and names no language and no translated keyword.
  const body = LATIN_1.test(text)
    ? Buffer.from(`tEXt${keyword}\0${text}`, 'latin1')
    : Buffer.concat([Buffer.from(`iTXt${keyword}\0\0\0\0\0`, 'latin1'), Buffer.from(text)]);
  const chunk = Buffer.concat([Buffer.alloc(4), body, Buffer.alloc(4)]);
  chunk.writeUInt32BE(body.length - 4, 0);
  chunk.writeUInt32BE(crc32(body), 4 + body.length);
  return chunk;
}

/** The PNG file with a chunk for each text, ahead of any that it has. */
export const withText = (png: Uint8Array, texts: Record<string, string>): Uint8Array =>
  Buffer.concat([png.subarray(0, HEADER), ...Object.entries(texts).map(textChunk), png.subarray(HEADER)]);

import { Readable } from 'node:stream';
import { text as joined } from 'node:stream/consumers';
import { decodeText, decodeTextStream, InputError } from '@langevin/config';
import { expect, test } from 'vitest';

const TEXT = 'the baker’s “best” loaf, 一只红色的狐狸 🦊 \ufffd';
const marked = `\ufeff${TEXT}`;

const inPieces = (bytes: Buffer): Promise<string> =>
  joined(
    decodeTextStream(
      Readable.from([bytes.subarray(0, 3), ...[...bytes.subarray(3)].map((byte) => Buffer.of(byte))]),
      'a.txt',
    ),
  );

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark', Buffer.from(marked)],
  ['little-endian UTF-16', Buffer.from(marked, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(marked, 'utf16le').swap16()],
])('%s is read, whole and in pieces', async (_, bytes) => {
  expect(decodeText(bytes, 'a.txt')).toBe(TEXT);
  expect(await inPieces(bytes)).toBe(TEXT);
});

test.each([
  ['Windows-1252', Buffer.from('baker\x92s loaf', 'latin1')],
  ['GBK', Buffer.from('d2bbd6bbbaecc9abb5c4bafcc0ea', 'hex')],
  ['Shift-JIS', Buffer.from('90d482a28ccf', 'hex')],
  ['UTF-16 with no mark', Buffer.from('a cat', 'utf16le')],
  ['UTF-8 that ends inside a letter', Buffer.from('a 🦊').subarray(0, -1)],
])('%s is refused by name', async (_, bytes) => {
  const refusal = new InputError('a.txt is not UTF-8 text. Save it as UTF-8.');
  expect(() => decodeText(bytes, 'a.txt')).toThrow(refusal);
  await expect(inPieces(bytes)).rejects.toThrow(refusal);
});

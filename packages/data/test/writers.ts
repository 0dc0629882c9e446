// Small writers of the formats, for tests that need many files.
import { readFileSync } from 'node:fs';
import { crc32, deflateRawSync } from 'node:zlib';
import { randomKey, uniformValues } from '@langevin/backend';
import { openDataset } from '@langevin/data/node';
import { bytesOf } from './scratch.js';

/** Files that NumPy, tifffile and Pillow wrote. Each holds GREY or COLOUR, in the way that its name says. */
export const fixture = (name) => readFileSync(new URL(`fixtures/${name}`, import.meta.url));
export const GREY = [0, 51, 102, 153, 204, 255];
export const COLOUR = GREY.flatMap((grey) => [grey, 255 - grey, grey / 3]);

/** Whole numbers below a bound, from a seed. */
export function dice(seed) {
  const values = [...uniformValues(randomKey(seed), 500)];
  return (bound) => Math.floor(values.pop() * bound);
}

/** An image of one grey pixel. */
export const dot = (value) => `P2 1 1 255 ${value}\n`;

export const words = (size, ...values) =>
  Buffer.from((size === 2 ? Uint16Array : Uint32Array).from(values).buffer);

export function zip(
  files,
  { deflate = true, claimedSize = undefined, namesIn = 'utf8' as BufferEncoding } = {},
) {
  const [records, index] = [[], []];
  for (const [text, contents] of Object.entries(files)) {
    const [name, bytes] = [Buffer.from(text, namesIn), Buffer.from(contents)];
    const packed = deflate ? deflateRawSync(bytes) : bytes;
    const shared = [
      words(2, 20, 0, deflate ? 8 : 0, 0, 0),
      words(4, crc32(bytes), packed.length, claimedSize ?? bytes.length),
      words(2, name.length, 0),
    ];
    const offset = Buffer.concat(records).length;
    records.push(words(4, 0x04034b50), ...shared, name, packed);
    index.push(words(4, 0x02014b50), words(2, 20), ...shared, words(2, 0, 0, 0), words(4, 0, offset), name);
  }
  const [body, directory, count] = [Buffer.concat(records), Buffer.concat(index), Object.keys(files).length];
  const end = [
    words(4, 0x06054b50, 0),
    words(2, count, count),
    words(4, directory.length, body.length),
    words(2, 0),
  ];
  return Buffer.concat([body, directory, ...end]);
}

export function npy(descr, shape, values) {
  const header = `{'descr': '${descr}', 'fortran_order': False, 'shape': (${shape.join(', ')},), }\n`;
  const start = [Buffer.from('\x93NUMPY\x01\0', 'latin1'), words(2, header.length), Buffer.from(header)];
  return Buffer.concat([...start, Buffer.from(values.buffer)]);
}

/** All that `openDataset` gives and says. */
export async function readAll(path, options = {}) {
  const said = [];
  const data = await openDataset(path, {
    onWarning: (message) => said.push(message),
    onSkip: ({ path, reason }) => said.push(`Skipped ${path}: ${reason}`),
    ...options,
  });
  const { bytes, labels } = await bytesOf(data);
  const { shape, classNames, fingerprint } = data;
  data.dispose();
  return {
    bytes,
    shape,
    classNames,
    fingerprint,
    classes: labels?.map((label) => classNames[label]),
    said: said.join('\n'),
  };
}

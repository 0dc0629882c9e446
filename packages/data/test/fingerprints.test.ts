// Stored runs hold these values, and would take their data for changed if one of them did.
import { expect, test } from 'vitest';
import { folderWith } from './scratch.js';
import { dot, fixture, readAll, words } from './writers.js';

const TABLE = {
  'a.pgm': dot(1),
  'b.pgm': dot(2),
  'metadata.csv': 'file,label,text\na.pgm,y,one\nb.pgm,x,two',
};
/** A white pixel and a clear one. */
const ICON = Buffer.concat([
  Buffer.from('BM'),
  words(4, 0, 0, 54, 40, 2, 1, 0x200001, 0, 0, 0, 0, 0, 0, 0xffffffff, 0),
]);

test.each([
  ['labels', TABLE, {}, 'bcaabcd5d9ddfc1b'],
  ['captions', TABLE, { captions: true }, 'eb42d3264a7681d1'],
  ['floats', { 'a.tif': fixture('float32.tif') }, {}, '8a236d5fa4d62b07'],
  ['a white icon', { 'a.bmp': ICON }, {}, 'b4235805541cc962'],
])('the fingerprint of a folder with %s stays as it is', async (_, files, options, fingerprint) => {
  expect((await readAll(folderWith(files), options)).fingerprint).toBe(fingerprint);
});

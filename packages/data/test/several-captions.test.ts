import { holdOut, ShuffledStream } from '@langevin/data';
import { imageFolder } from '@langevin/data/node';
import { expect, test } from 'vitest';
import { folderWith } from './scratch.js';
import { dot } from './writers.js';

const open = (files, options = {}) =>
  imageFolder(folderWith({ 'a.pgm': dot(0), 'b.pgm': dot(255), ...files }), { captions: true, ...options });
const jsonl = (...rows) =>
  rows.map(([stem, text]) => JSON.stringify({ file_name: `${stem}.pgm`, text })).join('\n');
const LINES = { 'a.txt': 'one\r\n\r\ntwo\rthree\n', 'b.txt': 'alone\n\n' };

test.each([
  [
    'rows',
    { 'metadata.jsonl': jsonl(['a', 'one'], ['b', 'alone'], ['a', 'two'], ['a', 'three'], ['a', 'one']) },
    {},
  ],
  ['rows of CSV', { 'metadata.csv': 'file_name,text\na.pgm,one\na.pgm,two\na.pgm,three\nb.pgm,alone' }, {}],
  ['a list', { 'metadata.jsonl': jsonl(['a', ['one', 'two', 'three']], ['b', ['alone']]) }, {}],
  ['lines', LINES, { captionLines: 'draw' }],
])(
  'of captions in %s, one is drawn each time, by the seed and the position alone',
  async (_, files, options) => {
    const data = await open(files, options);
    expect([data.size, data.captions]).toEqual([2, ['one', 'alone']]);
    const { values, captions } = await new ShuffledStream(data).read(0, 600);
    expect(captions.every((caption, row) => (caption === 'alone') === (values[row] === 1))).toBe(true);
    for (const caption of ['one', 'two', 'three'])
      expect(Math.abs(captions.filter((each) => each === caption).length - 100)).toBeLessThan(30);
    expect((await new ShuffledStream(data).read(577, 20)).captions).toEqual(captions.slice(577, 597));
  },
);

test('a part that is held out keeps every caption of its images', async () => {
  const data = await open({ ...LINES, 'b.txt': 'four\nfive\nsix' }, { captionLines: 'draw' });
  const { captions } = await new ShuffledStream(holdOut(data, 1).training).read(0, 50);
  expect(new Set(captions).size).toBe(3);
});

test('files of several lines are counted and refused, until it is said what the lines are', async () => {
  await expect(open({ ...LINES, 'b.txt': 'x\ny' })).rejects.toThrow(
    /2 caption files \(a\.txt, b\.txt\).* several lines.*--caption-lines draw/,
  );
  expect((await open(LINES, { captionLines: 'join' })).captions).toEqual(['one two three', 'alone']);
  await expect(open(LINES, { captions: false, captionLines: 'join' })).rejects.toThrow('no effect');
  const many = [...Array(1001).keys()].join('\n');
  await expect(open({ 'a.txt': many }, { captionLines: 'draw' })).rejects.toThrow('the limit is 1000');
});

test.each([
  ['"Open" sign', '"Open" sign'],
  ['"Open" and "Shut"', '"Open" and "Shut"'],
  ['"""Open"" sign"', '"Open" sign'],
  ['a 12" pizza', 'a 12" pizza'],
  [' "red, round" ', 'red, round'],
])('the cell %s is the caption %s', async (cell, caption) => {
  const data = await open({ 'metadata.csv': `file_name,text\na.pgm,${cell}\nb.pgm,next` });
  expect(data.captions).toEqual([caption, 'next']);
});

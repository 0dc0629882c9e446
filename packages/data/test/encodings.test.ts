import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folderWith } from './scratch.js';
import { dot, npy, readAll, zip } from './writers.js';

const WINDOWS = Buffer.from('the baker\x92s \x93best\x94 loaf', 'latin1');
const GBK = Buffer.from('d2bbd6bbbaecc9abb5c4bafcc0ea', 'hex');
const SHIFT_JIS = Buffer.from('90d482a28ccf', 'hex');
const row = (start: string, cell: Buffer, end = ''): Buffer =>
  Buffer.concat([Buffer.from(start), cell, Buffer.from(end)]);

test.each([
  ['a.txt', WINDOWS, { captions: true }],
  ['a.txt', GBK, { captions: true }],
  ['metadata.csv', row('file_name,text\na.pgm,', SHIFT_JIS), { captions: true }],
  ['metadata.csv', row(`file_name,label\n${'\n'.repeat(70_000)}a.pgm,`, GBK), {}],
  ['metadata.jsonl', row('{"file_name":"a.pgm","label":"', WINDOWS, '"}'), {}],
  ['dataset.json', row('{"labels":[["a.pgm","', GBK, '"]]}'), {}],
  ['classes.txt', SHIFT_JIS, {}],
])('%s number %# is refused by name, in a folder and in an archive', async (name, bytes, options) => {
  const table = name === 'classes.txt' && { 'metadata.csv': 'file_name,label\na.pgm,0' };
  const files = { 'a.pgm': dot(1), ...table, [name]: bytes };
  for (const root of [folderWith(files), join(folderWith({ 'x.zip': zip(files) }), 'x.zip')])
    await expect(readAll(root, options)).rejects.toThrow(`${name} is not UTF-8 text. Save it as UTF-8.`);
});

test("an array's labels are text too", async () => {
  const root = (label: Buffer): string =>
    folderWith({
      'images.npy': npy('|u1', [1, 2, 2], new Uint8Array(4)),
      'labels.npy': npy(
        '|S8',
        [1],
        Uint8Array.from({ length: 8 }, (_, at) => label[at]),
      ),
    });
  expect((await readAll(root(Buffer.from('é')))).classNames).toEqual(['é']);
  await expect(readAll(root(SHIFT_JIS))).rejects.toThrow('labels.npy is not UTF-8 text');
});

test("a name in an archive's own code page is refused", async () => {
  const root = folderWith({ 'x.zip': zip({ 'caf\xe9/a.pgm': dot(1) }, { namesIn: 'latin1' }) });
  await expect(readAll(root)).rejects.toThrow(/x\.zip has a file whose name is not UTF-8: "caf\?\/a\.pgm"/);
});

// Other systems store only Unicode names.
test.runIf(process.platform === 'linux')('such a name on disk is given as the cause', async () => {
  const root = folderWith({ 'a.pgm': dot(1) });
  writeFileSync(row(`${root}/`, GBK, '.pgm'), dot(2));
  expect((await readAll(root)).said).toContain('its name is not UTF-8');
  mkdirSync(row(`${root}/`, GBK));
  await expect(readAll(root)).rejects.toThrow('its name is not UTF-8');
});

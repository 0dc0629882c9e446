import { renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { imageFolder, openDataset } from '@langevin/data/node';
import { expect, test } from 'vitest';
import { folderWith } from './scratch.js';
import { dice, dot, fixture, readAll, zip } from './writers.js';

/** Images whose one pixel is their place in `names`. */
const dots = (...names) => Object.fromEntries(names.map((name, index) => [`${name}.pgm`, dot(index)]));
const readFiles = (files, options) => readAll(folderWith(files), options);
const saying = (pattern) => expect.stringMatching(pattern);

test.each([
  [['train/cat/a', 'train/dog/b', 'test/cat/c', 'val/dog/d'], ['cat', 'dog'], /1 in test\/, 1 in val\//],
  [
    ['Training/cat/a', 'Training/dog/b', 'Validation/c', 'extra/d', 'e'],
    ['cat', 'dog'],
    /1 in the top folder/,
  ],
  [['seg_train/cat/a', 'seg_train/dog/b', 'seg_test/cat/c'], ['cat', 'dog'], /only seg_train\//],
  [['train/cat/a', 'train/dog/b'], ['cat', 'dog'], /^$/],
  [['train/a', 'train/b', 'test/c'], undefined, /1 in test\//],
  [['car/a', 'train/steam/b'], ['car', 'train'], /^$/],
  [['freight_train/a', 'test_tube/b'], ['freight_train', 'test_tube'], /^$/],
  [['all/cat/a', 'all/dog/b'], ['cat', 'dog'], /^$/],
  [['all/a', 'all/more/b'], ['all', 'all'], /^$/],
  [
    ['all/set/train/cat/a', 'all/set/train/dog/b', 'all/set/test/cat/c'],
    ['cat', 'dog'],
    /only all\/set\/train\//,
  ],
])('the folders of %j give the classes %j', async (names, classes, said) => {
  expect(await readFiles(dots(...names))).toMatchObject({ bytes: [0, 1], classes, said: saying(said) });
});

test.each([
  ['metadata.csv', 'file_name,text,label\na.pgm,"A, ""b""",dog\nb.pgm,,café\n'],
  [
    'Metadata.csv',
    Buffer.from(
      '\uFEFFMy set\r\n\r\nLabel;File Name\r\n dog ;./A.PGM\r\n;\r\ncafé;C:\\set\\b.pgm',
      'utf16le',
    ),
  ],
  ['metadata.csv', 'id\tclass\na\tdog\nb\tcafé\n'],
  [
    'metadata.jsonl',
    '{"file_name":"a.pgm","label":"dog"}\r\n\r\n{"label":"cafe\\u0301","file_name":"b.pgm"}',
  ],
  ['metadata.jsonl', '[{"file_name":"a.pgm","label":"dog"},\n{"file_name":"b.pgm","label":"café"}]'],
  ['dataset.json', '{"labels":[["a.pgm","dog"],["b.pgm","café"]]}'],
])('%s number %# gives the labels', async (name, table) => {
  expect(await readFiles({ ...dots('a', 'b'), [name]: table })).toMatchObject({
    classNames: ['café', 'dog'],
    classes: ['dog', 'café'],
  });
});

test('a table may lie in the split or above it', async () => {
  const images = dots('train/a', 'train/b', 'test/a');
  for (const table of [
    {
      'train/metadata.csv': 'file_name,label\na.pgm,x\nb.pgm,y',
      'test/metadata.csv': 'file_name,label\na.pgm,z',
    },
    { 'metadata.csv': 'file_name,label\ntrain/a.pgm,x\ntrain/b.pgm,y\ntest/a.pgm,z' },
  ])
    expect((await readFiles({ ...images, ...table })).classNames).toEqual(['x', 'y']);
});

test('numbers are classes in order of size, and classes.txt names them', async () => {
  const files = { ...dots('a', 'b', 'c'), 'metadata.csv': 'file_name,label\na.pgm,10\nb.pgm,2.0\nc.pgm,2' };
  expect((await readFiles(files)).classNames).toEqual(['2', '10']);
  expect((await readFiles({ ...files, 'classes.txt': [...'abcdefghijk'].join('\n') })).classes).toEqual([
    'k',
    'c',
    'c',
  ]);
});

test('what a table leaves open is left out, counted and named', async () => {
  const rows = [
    'a.pgm,cat',
    'b.pgm,Cat',
    'c.pgm,',
    'd.pgm,cat',
    'd.pgm,dog',
    'e.pgm,big,cat',
    'gone.pgm,cat',
  ];
  const { bytes, said } = await readFiles({
    ...dots(...'abcdef'),
    'metadata.csv': `file_name,label\n${rows.join('\n')}`,
    'g.heic': '',
  });
  expect(bytes).toEqual([0, 1]);
  for (const part of [
    'no label in the table: 4 images (c.pgm',
    '1 row (line 7)',
    '"gone.pgm"',
    'two rows: 1 image (d.pgm)',
    '"Cat" and "cat"',
    '1 file (g.heic)',
  ])
    expect(said).toContain(part);
});

test.each(
  [
    ['metadata.csv', '', 'it is empty'],
    ['metadata.jsonl', '\n', 'it is empty'],
    ['metadata.csv', 'file_name,label\n', 'no rows'],
    ['metadata.jsonl', '[]', 'no rows'],
    ['metadata.csv', 'file_name,label\nx/a.pgm,a,b', 'more cells than the header, as line 2'],
    ['dataset.json', '{"labels": []}', 'no rows'],
    ['metadata.csv', 'file_name,label\nother.pgm,cat', 'gives no image a label'],
    ['metadata.csv', 'file_name,label\nx/a.pgm,cat\nx/a.pgm,dog', 'several labels'],
    ['metadata.csv', `file_name,label\nx/a.pgm,${'a'.repeat(1001)}`, 'limit of 1000 characters'],
    ['metadata.jsonl', '['.repeat(2 ** 20), 'limit of 64 levels'],
    ['metadata.csv', 'x/a.pgm,cat', 'no header'],
    ['metadata.csv', 'file_name,label\nx/a.pgm,"cat', 'Quote Not Closed'],
    ['metadata.csv', `file_name,label\nx/a.pgm,${'a'.repeat(2 ** 20 + 9)}`, 'Max Record Size'],
    ['metadata.jsonl', 'a'.repeat(2 ** 20 + 9), 'limit of 1 MiB'],
    ['metadata.jsonl', '{"file_name":"x/a.pgm","label":[1,2]}', 'not one name'],
    ['dataset.json', '{"labels":[["x/a.pgm",1]', 'cut off'],
  ].map(([name, table, reason]) => ({ name, table, reason })),
)('$name is refused for "$reason", unless no classes are wanted', async ({ name, table, reason }) => {
  const root = folderWith({ ...dots('x/a'), [name]: table });
  const error = await readAll(root).catch((error) => error);
  expect(error.name).toBe('InputError');
  for (const part of [join(root, name), reason, 'numClasses: 0']) expect(error.message).toContain(part);
  expect((await readAll(root, { classes: false })).bytes).toEqual([0]);
});

test('a table of other things than labels is named, and the folders decide', async () => {
  expect(await readFiles({ ...dots('x/a'), 'metadata.csv': 'file_name,text\nx/a.pgm,A cat' })).toMatchObject({
    classes: ['x'],
    said: expect.stringContaining('no column "label"'),
  });
});

test('a row with a list for its label costs only its own image', async () => {
  const table = ['cat', ['cat', 'dog'], 'dog'].map((label, index) =>
    JSON.stringify({ file_name: `${'abc'[index]}.pgm`, label }),
  );
  expect(await readFiles({ ...dots(...'abc'), 'metadata.jsonl': table.join('\n') })).toMatchObject({
    bytes: [0, 2],
    classes: ['cat', 'dog'],
    said: saying(/\["cat","dog"\].*1 row \("b.pgm"\)/),
  });
});

test('so does a list that pandas wrote into a CSV, and a list of one is its label', async () => {
  const table = `file_name,label\na.pgm,['cat']\nb.pgm,"['cat', 'dog']"\nc.pgm,[dog]\nd.pgm,"[1, 2]"`;
  expect(await readFiles({ ...dots(...'abcd'), 'metadata.csv': table })).toMatchObject({
    classes: ['cat', '[dog]'],
    said: saying(/2 rows \("b.pgm", "d.pgm"\)/),
  });
});

test("StyleGAN's numbered folders are not classes", async () => {
  expect(
    (await readFiles({ ...dots('00000/a'), 'dataset.json': '{"labels":null}' })).classNames,
  ).toBeUndefined();
});

test('any labels come back from any table, in a folder and in its archive alike', async () => {
  const letters = [...'ab,;"\'é猫|\\😀'];
  for (let seed = 0; seed < 18; seed++) {
    const roll = dice(seed);
    const rows = Array.from({ length: 1 + roll(5) }, (_, index) => [
      `${index}é.pgm`,
      `${letters[roll(11)]} ${letters[roll(11)]}`,
    ]);
    const [delimiter, end] = [[',', ';', '\t'][roll(3)], ['\n', '\r\n', '\r'][roll(3)]];
    const quoted = (cells) => cells.map((cell) => `"${cell.replaceAll('"', '""')}"`).join(delimiter);
    const [name, text] = [
      ['metadata.csv', [['file_name', 'label'], ...rows].map(quoted).join(end)],
      ['metadata.jsonl', rows.map(([file_name, label]) => JSON.stringify({ file_name, label })).join(end)],
      ['dataset.json', JSON.stringify({ labels: rows }, null, roll(3))],
    ][seed % 3];
    const files = {
      [name]: Buffer.from(`\uFEFF${text}`, roll(2) ? 'utf8' : 'utf16le'),
      ...Object.fromEntries(rows.map(([file], index) => [file, dot(index)]).reverse()),
    };
    const read = await readFiles(files, { shape: [1, 1, 1] });
    expect(read).toMatchObject({ classes: rows.map(([, label]) => label), bytes: [...rows.keys()] });
    const top = ['', 'set/', 'home/set/'][roll(3)];
    const zipped = Object.entries(files).flatMap(([file, bytes]) => [
      [top + file, bytes],
      [`__MACOSX/._${file}`, ''],
    ]);
    const root = folderWith({ 'set.zip': zip(Object.fromEntries(zipped), { deflate: roll(2) }) });
    expect(await readAll(join(root, 'set.zip'), { shape: [1, 1, 1] })).toEqual(read);
  }
});

test('a long table is read across the chunks of its stream', async () => {
  const filler = Array.from({ length: 3000 }, (_, index) => [`猫${index}`, '猫'.repeat(20)]);
  const rows = [['a.pgm', 'x'], ...filler, ['b.pgm', 'y']];
  for (const table of [
    { 'metadata.csv': ['file_name,label', ...rows].join('\r\n') },
    { 'metadata.jsonl': rows.map(([file_name, label]) => JSON.stringify({ file_name, label })).join('\r\n') },
    { 'dataset.json': JSON.stringify({ labels: rows }) },
  ])
    expect(await readFiles({ ...dots('a', 'b'), ...table })).toMatchObject({
      classes: ['x', 'y'],
      said: saying(/^[^\n]*3000 rows[^\n]*$/),
    });
});

const IDX = {
  'train-images-idx3-ubyte': Uint8Array.of(0, 0, 8, 3, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0, 0, 1, 5, 6),
  'train-labels-idx1-ubyte': Uint8Array.of(0, 0, 8, 1, 0, 0, 0, 2, 0, 1),
};

test.each([
  ['classes.txt', 'name\ncat\ndog\n', ['cat', 'dog'], /heading/],
  ['Classes.txt', 'cat\ndog', ['cat', 'dog'], /^$/],
  ['classes.txt', 'id,name\n0,cat\n1,dog', ['cat', 'dog'], /heading/],
  ['classes.txt', 'name\ndog', ['name', 'dog'], /^$/],
  ['classes.txt', 'cat\ndog\nfox', ['cat', 'dog', 'fox'], /does not fit/],
])('%s with %j names the classes %j', async (name, text, classNames, said) => {
  expect(await readFiles({ ...IDX, [name]: text })).toMatchObject({ classNames, said: saying(said) });
});

test.each([
  { 'run/checkpoint.safetensors': '' },
  { 'run/data.json': '{"path":"/d"}' },
  { 'run/.lock-host-1': '' },
])('a run marked by %j is not data', async (mark) => {
  const data = { ...dots('cat/a', 'dog/b'), 'cat/data.json': '{}' };
  const { classNames, fingerprint } = await readFiles({
    ...data,
    ...mark,
    ...dots('run/samples', 'run/previews/1'),
  });
  expect([classNames, fingerprint]).toEqual([['cat', 'dog'], (await readFiles(data)).fingerprint]);
});

test('images both inside and outside the classes of a split are refused', async () => {
  const png = fixture('10-bit.png');
  await expect(readFiles({ 'train/cat/a.png': png, 'train/b.png': png, 'test/c.png': png })).rejects.toThrow(
    'outside them, such as train/b.png',
  );
});

test('a run in the data folder itself costs only its own files', async () => {
  expect(
    (await readFiles({ ...dots('cat/a', 'dog/b', 'previews/1'), 'checkpoint.safetensors': '' })).bytes,
  ).toEqual([0, 1]);
});

test('one deleted file is skipped, but a renamed folder stops the reading until it is back', async () => {
  const root = folderWith(dots('set/x/a', 'set/x/b', 'set/x/c'));
  const data = await imageFolder(join(root, 'set'), { cacheBytes: 0, onSkip() {} });
  for (const folder of ['set', 'set/x']) {
    renameSync(join(root, folder), join(root, 'moved'));
    await expect(data.read([0, 1])).rejects.toThrow('moved, renamed or deleted while in use');
    renameSync(join(root, 'moved'), join(root, folder));
  }
  rmSync(join(root, 'set/x/c.pgm'));
  const { values } = await data.read([0, 1, 2]);
  expect([values[2], data.skipped.length]).toEqual([values[0], 1]);
});

test('every reader rejects when aborted, at the start or on the way', async () => {
  const root = folderWith({
    'a.zip': zip(dots('a')),
    'a.npz': fixture('names.npz'),
    'a.npy': fixture('fortran.npy'),
  });
  for (const path of [
    folderWith(IDX),
    folderWith(dots('a')),
    ...['a.zip', 'a.npz', 'a.npy'].map((name) => join(root, name)),
  ]) {
    const controller = new AbortController();
    const opening = openDataset(path, { signal: controller.signal });
    controller.abort();
    await expect(opening).rejects.toThrow('aborted');
    await expect(openDataset(path, { signal: controller.signal })).rejects.toThrow('aborted');
  }
});

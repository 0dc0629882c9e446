import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { encodeCaptions, fromTensors, holdOut, ShuffledStream } from '@langevin/data';
import { encodeCaptions as encodeWithFile, openDataset } from '@langevin/data/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { bytesOf, folderWith } from './scratch.js';
import { dot, zip } from './writers.js';

beforeAll(() => useBackend(wasm()));

const IMAGES = { 'a.pgm': dot(1), 'b.pgm': dot(2), 'c.pgm': dot(3) };

async function open(files, options = {}, name = '') {
  const said = [];
  const onWarning = (line) => said.push(line);
  const data = await openDataset(join(folderWith(files), name), { captions: true, onWarning, ...options });
  onTestFinished(() => data.dispose());
  const { captions = [] } = await data.read([...Array(data.size).keys()]);
  const { bytes } = await bytesOf(data);
  return { data, said, pairs: Object.fromEntries(captions.map((caption, index) => [bytes[index], caption])) };
}

const WANTED = { 1: 'a "café", at night', 2: '7', 3: 'two lines' };
const CSV = 'file_name,text\r\nc.pgm,"two\r\nlines"\r\na.pgm,"a ""café"", at night"\r\nb.pgm,7\r\n';
const TEXTS = {
  'a.txt': `\ufeff${WANTED[1].normalize('NFD')}\r\n`,
  'B.pgm.TXT': '7',
  'c.caption': ' \x1b[32mtwo\x1b[0m\tlines\0\n\n',
};

test.each([
  ['CSV', { 'metadata.csv': CSV }],
  ['CSV in UTF-16', { 'metadata.csv': Buffer.from(`\ufeff${CSV}`, 'utf16le') }],
  [
    'JSON Lines',
    {
      'metadata.jsonl': [{ caption: WANTED[1] }, { text: 7 }, { prompt: ['two lines', 'another'] }]
        .map((row, index) => JSON.stringify({ file_name: `${'abc'[index]}.pgm`, ...row }))
        .join('\n'),
    },
  ],
  ['text files', TEXTS],
  ['text files in UTF-16', { ...TEXTS, 'a.txt': Buffer.from(`\ufeff${WANTED[1]}`, 'utf16le') }],
  [
    'a table and text files',
    { ...TEXTS, 'c.caption': '', 'metadata.csv': 'file_name,text\nc.pgm,two lines' },
  ],
])('captions are read from %s, in a folder and in an archive', async (_, files) => {
  const all = { ...IMAGES, ...files };
  expect(await open(all)).toMatchObject({ pairs: WANTED, said: [] });
  expect(await open({ 'x.zip': zip(all) }, {}, 'x.zip')).toMatchObject({ pairs: WANTED, said: [] });
});

test('what has no caption, or no image, is counted and named', async () => {
  const { pairs, said } = await open({
    ...IMAGES,
    ['é.pgm'.normalize('NFD')]: dot(4),
    'é.txt': 'thé',
    'a.txt': 'one',
    'b.txt': ' \n',
    'stray.txt': 'nothing',
  });
  expect(pairs).toEqual({ 1: 'one', 4: 'thé' });
  expect(said).toEqual([
    'Left out, being of a type that is not read (.txt): 1 file (stray.txt).',
    'Left out, having no caption: 2 images (b.pgm, c.pgm).',
  ]);
  await expect(open(IMAGES)).rejects.toThrow(/No image in .* has a caption.* a\.txt/);
});

test('folders beside captions are classes only on request, and splits stay splits', async () => {
  const files = {
    'train/cat/1.pgm': dot(1),
    'train/cat/1.txt': 'a cat',
    'train/dog/1.pgm': dot(2),
    'train/dog/1.txt': 'a dog',
    'test/cat/1.pgm': dot(3),
  };
  expect(await open(files)).toMatchObject({ data: { numClasses: 0, captions: ['a cat', 'a dog'] } });
  expect((await open(files, { classes: true })).data.classNames).toEqual(['cat', 'dog']);
});

test('captions count in the fingerprint only where they are read', async () => {
  const print = async (text, captions) =>
    (await open({ ...IMAGES, ...TEXTS, 'a.txt': text }, { captions })).data.fingerprint;
  expect(await print('one', true)).not.toBe(await print('two', true));
  expect(await print('one', false)).toBe((await open(IMAGES, { captions: false })).data.fingerprint);
});

test('a picture whose caption names a side is never mirrored', async () => {
  const captions = ['an arrow to the Left', 'a bright cleft'];
  const data = await fromTensors(tf.tensor([-1, 1, -1, 1], [2, 1, 2, 1]), { captions });
  const samples = await new ShuffledStream(data, { augment: { flip: true } }).read(0, 40);
  const mirrored = samples.captions.filter((_, index) => samples.values[2 * index] === 1);
  expect(new Set(mirrored)).toEqual(new Set(['a bright cleft']));
});

/** A token is a word, and its values are the word's length and a third. Padding is −1. */
function wordEncoder(config = {}) {
  const seen = [];
  return {
    seen,
    config: { name: 'words', fingerprint: 'w', maxTokens: 3, ...config },
    width: 2,
    countTokens: (text) => text.split(' ').length,
    async encode(texts, { tokens }) {
      seen.push(...texts);
      const rows = texts.map((text) =>
        Array.from({ length: tokens }, (_, at) => [text.split(' ')[at]?.length ?? -1, 1 / 3]),
      );
      return { sequence: tf.tensor(rows), mask: tf.ones([texts.length, tokens]) };
    },
  };
}

const CAPTIONS = ['a', 'bb ccc', 'a', 'a bb ccc dddd', 'eeeee'];
const captioned = () => fromTensors(tf.reshape(tf.range(0, 5), [5, 1]), { captions: CAPTIONS });
const QUIET = { onWarning() {} };
/** The nearest float16. */
const THIRD = 1365 / 4096;

test('each caption is encoded once, cut with a warning, and padded to the longest of its batch', async () => {
  const [encoder, said, plain] = [wordEncoder(), [], await captioned()];
  const before = tf.memory().numTensors;
  const data = await encodeCaptions(plain, encoder, { onWarning: (line) => said.push(line) });
  expect(tf.memory().numTensors).toBe(before);
  expect(encoder.seen.toSorted()).toEqual([...new Set(CAPTIONS)].sort());
  expect(said).toEqual(["Cut to the encoder's 3 tokens: 1 caption (sample 3)."]);
  expect(data).toMatchObject({ condition: { sequence: 2 }, textEncoder: encoder.config });
  expect((await data.read([4, 1])).condition).toEqual({
    sequence: { shape: [2, 2, 2], values: Float32Array.of(5, THIRD, 0, 0, 2, THIRD, 3, THIRD) },
    mask: { shape: [2, 2], values: Float32Array.of(1, 0, 1, 1) },
  });
  expect((await data.read([3])).condition.sequence.shape).toEqual([1, 3, 2]);
  const { validation } = holdOut(data, 2);
  expect(validation.captions).toEqual([...(await validation.read([0, 1])).values].map((at) => CAPTIONS[at]));
});

test('all captions of an image are encoded', async () => {
  const row = JSON.stringify({ file_name: 'a.pgm', text: ['a', 'bb'] });
  const { data } = await open({ 'a.pgm': dot(1), 'metadata.jsonl': row });
  const { condition } = await new ShuffledStream(await encodeCaptions(data, wordEncoder())).read(0, 20);
  expect(new Set(condition.sequence.values.filter((_, at) => at % 2 === 0))).toEqual(new Set([1, 2]));
});

test('a network that attends to padding gets all encoded rows and no mask', async () => {
  const data = await encodeCaptions(await captioned(), wordEncoder({ attendsToPadding: true }), QUIET);
  expect((await data.read([0])).condition).toEqual({
    sequence: { shape: [1, 3, 2], values: Float32Array.of(1, THIRD, -1, THIRD, -1, THIRD) },
  });
});

test('what is past the bound on memory goes to a file with no name, or is refused where there are no files', async () => {
  const folder = folderWith({});
  vi.stubEnv('TMPDIR', folder);
  onTestFinished(() => void vi.unstubAllEnvs());
  const encode = async (how, cacheBytes) => how(await captioned(), wordEncoder(), { ...QUIET, cacheBytes });
  const [held, spilled] = [await encode(encodeCaptions, 28), await encode(encodeWithFile, 6)];
  expect(await spilled.read([3, 1, 4, 0])).toEqual(await held.read([3, 1, 4, 0]));
  expect(readdirSync(folder)).toEqual([]);
  spilled.dispose();
  await expect(spilled.read([3])).rejects.toThrow('disposed');
  await expect(encode(encodeCaptions, 27)).rejects.toThrow('more than cacheBytes');
  vi.stubEnv('TMPDIR', join(folder, 'gone'));
  vi.stubEnv('TEMP', join(folder, 'gone'));
  await expect(encode(encodeWithFile, 6)).rejects.toThrow('Set TMPDIR');
});

test('encoding stops at a signal, and refuses data with no captions', async () => {
  const [controller, encoder] = [new AbortController(), wordEncoder()];
  const options = { ...QUIET, signal: controller.signal, onProgress: () => controller.abort() };
  await expect(encodeCaptions(await captioned(), encoder, options)).rejects.toThrow(/abort/i);
  expect(encoder.seen).toEqual(['a', 'eeeee']);
  await expect(encodeCaptions(await fromTensors(tf.ones([1, 1])), encoder)).rejects.toThrow('no captions');
  await expect(fromTensors(tf.ones([1, 1]), { captions: CAPTIONS })).rejects.toThrow('5 captions for 1');
});

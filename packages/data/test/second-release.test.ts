import { setWarningHandler } from '@langevin/config';
import { readingDespite, readingThatFits } from '@langevin/data/internal';
import { openDataset } from '@langevin/data/node';
import { expect, onTestFinished, test } from 'vitest';
import { bytesOf, folderWith } from './scratch.js';
import { dot, npy, zip } from './writers.js';

const IMAGES = { 'a.pgm': dot(1), 'b.pgm': dot(2) };
const latin = (text: string): Buffer => Buffer.from(text, 'latin1');
/** A white pixel beside a transparent one, as a PNG file. */
const ICON = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAIAAAABCAYAAAD0In+KAAAACXBIWXMAAAPoAAAD6AG1e1JrAAAAEUlEQVQImWP4////fwYGBgYAGe8D/Yj/ZU4AAAAASUVORK5CYII=',
  'base64',
);
const TEXT = { captions: true };

/** Files that are now read otherwise or refused, with the fingerprint and the samples that 18ef59f gave. */
const CASES = [
  [
    'a caption in Windows-1252',
    { ...IMAGES, 'a.txt': latin('th\xe9') },
    TEXT,
    '479cec8afa9b2bf3',
    { captions: ['thé'] },
  ],
  [
    'a caption in UTF-16 with no mark',
    { ...IMAGES, 'a.txt': Buffer.from('tea', 'utf16le') },
    TEXT,
    'a56e5ce4b0a861e7',
    { captions: ['tea'] },
  ],
  [
    'a caption of two lines',
    { ...IMAGES, 'a.txt': 'one\ntwo' },
    TEXT,
    'cbf00ee305c2aebf',
    { captions: ['one two'] },
  ],
  [
    'a list of captions',
    { ...IMAGES, 'metadata.jsonl': '{"file_name":"a.pgm","text":["one","two"]}' },
    TEXT,
    '91d3e90ad1e360ad',
    { captions: ['one'] },
  ],
  [
    'two rows for an image',
    { ...IMAGES, 'metadata.csv': 'file_name,text\na.pgm,x\na.pgm,y\nb.pgm,z' },
    TEXT,
    '743babc1fc3c0a9b',
    { bytes: [2] },
  ],
  [
    'labels in Windows-1252',
    { ...IMAGES, 'metadata.csv': latin('file_name,label\na.pgm,\xe9\nb.pgm,e') },
    {},
    'bcaabcd5d9ddfc1b',
    { classNames: ['e', 'é'] },
  ],
  [
    'an empty table in a split',
    { 'train/x/a.pgm': dot(1), 'train/metadata.csv': '' },
    {},
    '8ac4817f769e26c2',
    { classNames: ['x'] },
  ],
  [
    'a class list in Windows-1252',
    { ...IMAGES, 'metadata.csv': 'file_name,label\na.pgm,0\nb.pgm,1', 'classes.txt': latin('\xe9\ne') },
    {},
    'd8fe9c84afc25983',
    { classNames: ['0', '1'] },
  ],
  [
    'names in a code page',
    { 'x.zip': zip({ 'caf\x82/a.pgm': dot(1), 'tea/b.pgm': dot(2) }, { namesIn: 'latin1' }) },
    {},
    '77965648bed7b6dd',
    { classNames: ['café', 'tea'] },
  ],
  [
    'a white icon in an archive',
    { 'x.zip': zip({ 'a.png': ICON }) },
    {},
    '0ace91047dfd51c8',
    { bytes: [255, 255] },
  ],
  [
    'a white icon in an array',
    { 'x.npy': npy('|u1', [1, 1, 2, 4], Uint8Array.of(255, 255, 255, 255, 0, 0, 0, 0)) },
    { shape: [1, 2, 1] },
    '8da258d40174573f',
    { bytes: [255, 255] },
  ],
] as const;

test.each(CASES)(
  'a run that began on %s finds its data, and no other run does',
  async (_, files, options, print, samples) => {
    const said: string[] = [];
    setWarningHandler((line) => said.push(line));
    onTestFinished(() => setWarningHandler());
    const root = folderWith(files);
    const openFor = async (fingerprint?: string) => {
      const data = await openDataset(root, { ...options, onWarning() {} }).then(
        (today) => readingThatFits(today, { numClasses: 0, fingerprint }),
        (error) => readingDespite(error, { numClasses: 0, fingerprint }),
      );
      onTestFinished(() => data.dispose());
      return { ...data, ...(await bytesOf(data)) };
    };
    expect(await openFor(print)).toMatchObject({ ...samples, fingerprint: print });
    expect(said).toEqual([expect.stringContaining('as an earlier release read it')]);
    for (const other of [undefined, 'another'])
      expect((await openFor(other).catch((refusal) => refusal)).fingerprint).not.toBe(print);
  },
);

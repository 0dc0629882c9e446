import { readFileSync } from 'node:fs';
import { InputError } from '@langevin/config';
import { writeSafetensors } from '@langevin/files';
import { readWeightFile, withFolder } from '@langevin/hub';
import { expect, test } from 'vitest';
import { readTensors } from '../src/weights/read-tensors.js';

const fixture = (name) => readFileSync(new URL(`fixtures/${name}.bin`, import.meta.url));
const FORMS = ['zip', 'legacy'];
const pickle = (text) => Buffer.from(`\x80\x02${text}`, 'latin1');

/** As a file does, and unlike an array, it refuses a range beyond its end. */
const strict = (bytes, onRead = () => {}) => ({
  length: bytes.length,
  subarray(start, end) {
    if (!(start >= 0 && start <= end && end <= bytes.length)) throw new RangeError(`${start} to ${end}`);
    onRead(end - start);
    return bytes.subarray(start, end);
  },
});

test.each(FORMS)('the %s form gives each view of a storage its own values', (form) => {
  const reads = [];
  const { tensors } = readWeightFile(
    strict(fixture(form), (length) => reads.push(length)),
    'x',
  );
  const { ids, repeated, ...rest } = Object.fromEntries(tensors);
  expect(
    Object.entries(rest).map(([key, { shape, dtype, read }]) => [key, shape, dtype, [...read()]]),
  ).toEqual([
    ['grid', [2, 3], 'float32', [0, 1, 2, 3, 4, 5]],
    ['transposed', [3, 2], 'float32', [0, 3, 1, 4, 2, 5]],
    ['column', [2], 'float32', [1, 4]],
    ['parameter', [], 'float32', [0.5]],
    ['half', [3, 2], 'float16', [0, 3, 1, 4, 2, 5]],
    ['bfloat', [2, 3], 'bfloat16', [-0, -1, -2, -3, -4, -5]],
    ['double', [3], 'float32', [3, 4, 5]],
    ['empty', [0, 3], 'float32', []],
  ]);
  reads.length = 0;
  const { bytes } = rest.grid.stored();
  expect([reads, ids.shape]).toEqual([[], [1, 3]]);
  const row = new Float32Array(3);
  bytes.readInto(new Uint8Array(row.buffer), 12);
  expect([reads, [...row]]).toEqual([[12], [3, 4, 5]]);
  expect(ids.read).toThrow('Only floating-point tensors');
  expect(repeated.read).toThrow('repeats values');
});

test('floats of 8 bits and lone integers are read, and leftover values are passed over', () => {
  const { tensors } = readWeightFile(fixture('mixed'), 'x');
  expect([...tensors.values()].map(({ read }) => [...read()])).toEqual([
    ...Array(2).fill([-2, 1, -1, 2, 0, 3]),
    ...Array(5).fill([3]),
  ]);
});

test.each(['grid', 'column'])('one wrong bit in a zip is refused, whichever part of it %s reads', (name) => {
  const bytes = fixture('zip');
  bytes[bytes.indexOf(Buffer.from(Float32Array.of(4, 5).buffer)) + 4] ^= 1;
  expect(readWeightFile(bytes, 'x').tensors.get(name).read).toThrow(/x is damaged: .*data.0.*checksum/);
});

test.each([
  ['names "builtins.print", which could run code', pickle('cbuiltins\nprint\n)R.')],
  ['names "builtins.print", which could run code', pickle('\x8c\x08builtins\x8c\x05print\x93)R.')],
  ['pickle opcode 105', pickle('(ibuiltins\nprint\n.')],
  ['holds "state_dict", which is not a plain tensor', fixture('nested')],
  ['not one from torch.save', pickle('}.')],
  ['over the limit of 1048576 opcodes', pickle('('.repeat(2 ** 21))],
  ['cut off', pickle('X\xff\xff\xff\xff')],
  ...FORMS.map((form) => ['cut off', fixture(form).subarray(0, -1)]),
  ['Git LFS pointer', Buffer.from('version https://git-lfs.github.com/spec/v1\n')],
])('%#: a refusal says %s', (message, bytes) => {
  expect(() => readWeightFile(strict(bytes), 'x')).toThrow(message);
});

test.each(FORMS)('a mutated file of the %s form is refused, or read within its own size', (form) => {
  let state = 1;
  const below = (bound) => {
    state = (state * 48271) % 2147483647;
    return state % bound;
  };
  const [whole, faults] = [fixture(form), new Set()];
  let [values, largest] = [0, 0];
  const attempt = (action) => {
    try {
      return action();
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      faults.add(error.message.replace(/".*"|\d+/g, ''));
    }
  };
  for (let round = 0; round < 3000; round++) {
    const bytes = Buffer.from(whole);
    for (let edits = 1 + below(3); edits > 0; edits--) {
      const [at, from] = [below(bytes.length - 8), below(bytes.length - 8)];
      const kind = below(4);
      if (kind === 0) bytes.fill(255, at, at + 1 + below(8));
      else if (kind === 1) whole.copy(bytes, at, from, from + 1 + below(8));
      else bytes[at] = kind === 2 ? below(256) : bytes[at] ^ (1 << below(8));
    }
    const file = attempt(() =>
      readWeightFile(strict(below(20) ? bytes : bytes.subarray(0, below(bytes.length))), 'x'),
    );
    for (const { shape, read } of file?.tensors.values() ?? []) {
      const length = attempt(read)?.length;
      if (length === undefined) continue;
      if (length !== shape.reduce((product, size) => product * size, 1)) throw new Error(`Round ${round}`);
      [values, largest] = [values + length, Math.max(largest, length)];
    }
  }
  expect(largest).toBeLessThan(whole.length);
  // The mutations reach both the reader and many of its checks.
  expect(values).toBeGreaterThan(1000);
  expect(faults.size).toBeGreaterThan(10);
});

test('readTensors takes any safetensors first, and then a .bin, its variant or its shards', async () => {
  const bin = fixture('zip');
  const safe = writeSafetensors({ safe: { shape: [], values: Float32Array.of(1) } });
  const index = Buffer.from('{"weight_map":{"grid":"part.bin"}}');
  const firstIn = async (files, stem, variant) =>
    (
      await withFolder(new Map(Object.entries(files)), {}, (folder) =>
        readTensors(folder, 'a/', stem, variant),
      )
    )[0][0];
  expect(await firstIn({ 'a/pytorch_model.bin': bin, 'a/model.fp16.safetensors': safe }, 'model')).toBe(
    'safe',
  );
  expect(await firstIn({ 'a/pytorch_model.bin': bin }, 'model')).toBe('grid');
  expect(await firstIn({ 'a/net.fp16.bin': bin, 'a/net.safetensors': safe }, 'net', 'fp16')).toBe('grid');
  expect(await firstIn({ 'a/net.bin.index.fp16.json': index, 'a/part.bin': bin }, 'net')).toBe('grid');
  expect(await firstIn({ 'a/net.bin.fp16.index.json': index, 'a/part.bin': bin }, 'net')).toBe('grid');
  await expect(firstIn({ 'a/net.bin': bin }, 'net', 'ema')).rejects.toThrow(
    'no net.ema.safetensors or net.ema.bin',
  );
});

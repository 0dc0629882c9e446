import { randomKey, uniformValues } from '@langevin/backend';
import { fromBfloat16, fromFloat16, toBfloat16, toFloat16 } from '@langevin/backend/kernels';
import { InputError } from '@langevin/config';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { expect, test } from 'vitest';

const tensors = {
  a: { shape: [2, 3], values: Float32Array.of(1, 2, 3, 4, 5, 6) },
  b: { shape: [], values: Float32Array.of(-1) },
};
const file = writeSafetensors(tensors, { metadata: { note: 'é' } });

test('tensors and metadata come back', () => {
  const { metadata, tensors: stored } = readSafetensors(file);
  expect(metadata).toEqual({ note: 'é' });
  for (const [name, { shape, values }] of Object.entries(tensors))
    expect([stored.get(name).shape, stored.get(name).read()]).toEqual([shape, values]);
});

test('a file cut at any byte says so', () => {
  for (let length = 0; length < file.length; length++)
    expect(() => readSafetensors(file.subarray(0, length))).toThrow('is cut off');
});

test('an altered file is refused, or reads no more than it holds', () => {
  let refused = 0;
  for (let trial = 0; trial < 3000; trial++) {
    const [place, byte] = uniformValues(randomKey(trial), 2);
    const altered = file.with(Math.floor(place * file.length), trial % 2 ? byte * 256 : 48 + byte * 10);
    try {
      const values = [...readSafetensors(altered).tensors.values()].flatMap(({ read }) => [...read()]);
      expect(values).toHaveLength(7);
    } catch (error) {
      expect(error).toBeInstanceOf(InputError);
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(1500);
});

test.each([
  ['version https://git-lfs.github.com/spec/v1\noid sha256:0', 'Git LFS pointer'],
  ['PK\x03\x04\0\0\0\0\0\0archive/data.pkl', 'pickle'],
  ['<!doctype html><title>404</title>', 'not a safetensors file'],
])('%j is named for what it is', (text, message) => {
  expect(() => readSafetensors(new TextEncoder().encode(text))).toThrow(message);
});

test('16-bit floats have the values of IEEE 754, and round ties to even', () => {
  expect([0x3c00, 0xc000, 0x7bff, 0x0001, 0x7c00].map(fromFloat16)).toEqual([
    1,
    -2,
    65504,
    2 ** -24,
    Infinity,
  ]);
  expect([1 + 2 ** -11, 1 + 3 * 2 ** -11, 2 ** -25, 3 * 2 ** -25, 65520].map(toFloat16)).toEqual([
    0x3c00, 0x3c02, 0, 2, 0x7c00,
  ]);
  expect([1 + 2 ** -8, 1 + 3 * 2 ** -8].map(toBfloat16)).toEqual([0x3f80, 0x3f82]);
  for (const [widen, narrow] of [
    [fromFloat16, toFloat16],
    [fromBfloat16, toBfloat16],
  ]) {
    const patterns = [...Array(65536).keys()].filter((bits) => !Number.isNaN(widen(bits)));
    expect(patterns.filter((bits) => narrow(widen(bits)) !== bits)).toEqual([]);
  }
});

// The values are those that PyTorch gives these bytes.
test.each([
  ['F8_E4M3', [0.001953125, 1, -448, Number.NaN]],
  ['F8_E5M2', [0.0000152587890625, 0.5, Number.NaN, Number.NaN]],
])('%s is read', (dtype, values) => {
  const header = JSON.stringify({ a: { dtype, shape: [4], data_offsets: [0, 4] } });
  const bytes = Uint8Array.of(
    header.length,
    ...new Uint8Array(7),
    ...Buffer.from(header),
    0x01,
    0x38,
    0xfe,
    0x7f,
  );
  expect([...readSafetensors(bytes).tensors.get('a').read()]).toEqual(values);
});

test('a file that no array can hold is refused with its size', () => {
  const tensor = { shape: [2 ** 50], format: 'float32', encoded: { byteLength: 2 ** 52 } };
  expect(() => writeSafetensors({ tensor })).toThrow('A file of 4194304.0 GB does not fit in one array');
});

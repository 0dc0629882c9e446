// Stored weights, the optional features and tensors that pass a device's limits, mostly on lavapipe.
import { describe, expect, test } from 'vitest';
import { FORMAT_NAMES } from '../../packages/backend/test/stored-weights.js';
import { onDawn, onLavapipe } from './runner.js';

const MIB = 2 ** 20;
const above = (bound, values) => Object.entries(values).filter(([, value]) => !(value <= bound));

describe.concurrent('on lavapipe', () => {
  test('every kernel agrees with WebAssembly on tensors that take several buffers', async () => {
    const { errors, largestBuffer, longestAxis, refusals } = await onLavapipe('inLoweredLimits');
    expect(Object.keys(errors).length).toBeGreaterThan(20);
    expect(above(2e-5, errors)).toEqual([]);
    expect({ largestBuffer, longestAxis }).toEqual({ largestBuffer: 16_400, longestAxis: 16 });
    for (const refusal of refusals) expect(refusal).toMatch(/InputError.*5000.*this adapter binds/);
  });

  test('a layer of 162 MiB and an image of 144 MiB are right at the default limits', async () => {
    const { errors, bindingBytes, largestBuffer, kernels } = await onLavapipe('atDefaultLimits');
    expect([bindingBytes, largestBuffer]).toEqual([128 * MIB, 128 * MIB]);
    expect(errors).toEqual({ layer: expect.closeTo(0, 4), table: 0, image: 0 });
    for (const name of ['Conv2d', 'GroupNorm', 'Attention', 'Linear', 'SplitV'])
      expect(kernels.join()).toContain(name);
  });

  test('layers read every format as it is stored, forward and backward', async () => {
    const errors = await onLavapipe('storedLayers', FORMAT_NAMES);
    expect(Object.keys(errors)).toEqual(expect.arrayContaining(FORMAT_NAMES));
    expect(above(2e-5, errors)).toEqual([]);
  });

  test('whole models load, sample and tune from stored weights as WebAssembly does from floats', async () => {
    const { errors, effects } = await onLavapipe('storedModels');
    expect(above(2e-4, errors)).toEqual([]);
    for (const effect of effects) expect(effect).toBeGreaterThan(0.005);
  });

  test('a weight is read once, in pieces, and takes its stored size until it is unloaded', async () => {
    const { storedBytes, ...residency } = await onLavapipe('residency');
    expect(residency).toEqual({
      bytesRead: storedBytes,
      largestRead: 4 * MIB,
      largestBuffer: storedBytes,
      freed: storedBytes,
      failure: expect.stringMatching('cut short'),
      keptAfterFailure: 0,
    });
  });
});

const FLUSHING = [
  'vec2f(bitcast<vec2h>(pair))',
  'vec2f(bitcast<vec2h>(pair)) * vec2f(abs(vec2f(bitcast<vec2h>(pair))) >= vec2f(0x1p-14))',
];

test.concurrent.each([
  ['with shader-f16', onLavapipe, undefined, ['f16']],
  ['without shader-f16', onDawn, undefined, []],
  ['where shader-f16 flushes small numbers', onLavapipe, FLUSHING, []],
])("every format gives exactly the host's values %s", async (_, run, alter, used) => {
  const { wrong, extensions } = await (alter ? run('decoding', alter) : run('decoding'));
  expect(Object.keys(wrong)).toEqual(expect.arrayContaining(FORMAT_NAMES));
  expect(above(0, wrong)).toEqual([]);
  expect(extensions).toEqual(used);
});

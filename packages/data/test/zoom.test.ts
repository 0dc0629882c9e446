import { randomKey } from '@langevin/backend';
import { augmentSamples } from '@langevin/data';
import { expect, test } from 'vitest';

/** Each pixel holds where its centre is, as shares of the height and the width. */
const places = (height, width) =>
  Float32Array.from({ length: 2 * height * width }, (_, at) =>
    at % 2 ? (((at >> 1) % width) + 0.5) / width : (Math.floor((at >> 1) / width) + 0.5) / height,
  );

test.each([0, 1, 2, 3, 4, 5])(
  'a zoom shows one part, the same of an image and its condition, from seed %i',
  (seed) => {
    const small = { values: places(10, 15), shape: [1, 10, 15, 2] };
    const samples = { values: places(30, 45), condition: { small } };
    augmentSamples(samples, [30, 45, 2], [randomKey(seed)], { zoom: 1.5, flip: true });
    const at = (row, column) => samples.values.subarray(2 * (45 * row + column)).subarray(0, 2);
    const [down, across] = [(at(20, 9)[0] - at(5, 9)[0]) * 2, Math.abs(at(9, 25)[1] - at(9, 10)[1]) * 3];
    expect(across).toBeCloseTo(down, 5);
    expect(down).toBeGreaterThan(1 / 1.5);
    expect(down).toBeLessThan(1);
    // Each pixel of the condition lies on the middle one of 3×3.
    const [y, x] = small.values.subarray(2 * (15 * 4 + 6));
    expect([...at(13, 19)]).toEqual([expect.closeTo(y, 5), expect.closeTo(x, 5)]);
  },
);

import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { copyModel, createModel } from '@langevin/models';
import { beforeAll, expect, test } from 'vitest';
import { FAMILIES, largestGap, noiseOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

test.each(['ddpm', 'dit'])('a copy of a %s under other classes keeps what it knew', async (family) => {
  const weights = (_, { size }) =>
    noiseOf([1, size], size)
      .dataSync()
      .map((value) => value / 4);
  const source = createModel(FAMILIES[family], { classNames: ['cat', 'dog'], weights });
  const x = noiseOf([1, 8, 4, 1]);
  const more = await copyModel(source, { numClasses: 3 }, ['ant', 'bee', 'cat']);
  expect(largestGap(more.predict(x, 5, 'cat'), source.predict(x, 5, 'cat'))).toBe(0);
  expect(largestGap(more.predict(x, 5, 'bee'), source.predict(x, 5))).toBe(0);
  const none = await copyModel(source, { numClasses: 0 });
  expect(largestGap(none.predict(x, 5), source.predict(x, 5))).toBeLessThan(1e-4);
  expect(largestGap((await copyModel(none, { numClasses: 2 })).predict(x, 5, 1), none.predict(x, 5))).toBe(0);
});

test('a config that the weights do not fit is refused', async () => {
  const source = createModel(FAMILIES.ddpm);
  await expect(copyModel(source, { backbone: { hiddenDims: [4, 6] } })).rejects.toThrow(
    'but the model to start from has [3, 3, 4, 8]',
  );
  await expect(copyModel(source, { backbone: { hiddenDims: [4, 8], midAttention: false } })).rejects.toThrow(
    'which the config leaves out',
  );
});

test.each([{}, { patchSize: 2, pixelHeadDim: 2 }])(
  'a UNet with %o draws as before once it gains a condition image',
  async (more) => {
    const weights = (_, { size }) =>
      noiseOf([1, size], size)
        .dataSync()
        .map((value) => value / 4);
    const source = createModel(
      { inputShape: [4, 4, 3], backbone: { hiddenDims: [4], ...more } },
      { weights },
    );
    const copy = await copyModel(source, { condition: { image: [4, 4, 1] } });
    const [x, image] = [noiseOf([1, 4, 4, 3]), noiseOf([1, 4, 4, 1], 1)];
    expect(largestGap(copy.predict(x, 5, undefined, { image }), source.predict(x, 5))).toBeLessThan(1e-5);
  },
);

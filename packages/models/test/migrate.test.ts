import { expect, test } from 'vitest';
import { FORMAT_VERSION, migrate } from '../src/checkpoint/migrate.js';

const inputShape = [8, 8, 3];
const frozen = (value) => JSON.parse(JSON.stringify(value), (_, each) => Object.freeze(each));

test.each([
  [
    { type: 'score', sde: 'vp', betaMin: 0.2, betaMax: 9, sigmaMin: 0.01, sigmaMax: 50 },
    { sampler: 'dpm++2m', process: { type: 'vp', betaMin: 0.2, betaMax: 9 } },
  ],
  [
    { type: 'dit', learnSigma: true, depth: 2, noiseSchedule: { numTimesteps: 9 } },
    {
      sampler: 'ddpm',
      learnSigma: true,
      backbone: { type: 'dit', depth: 2 },
      process: { type: 'discrete', numTimesteps: 9 },
    },
  ],
  [
    {
      type: 'ldm',
      sampler: 'pndm',
      encoder: { latentDim: 4 },
      inpainting: true,
      condition: { image: [4, 4, 5], sequence: 8 },
      textEncoder: { name: 'clip' },
    },
    {
      sampler: 'pndm',
      process: { type: 'discrete' },
      codec: { type: 'autoencoder', encoder: { latentDim: 4 } },
      conditions: {
        sequence: { type: 'text', width: 8, encoder: { name: 'clip' } },
        inpainting: { type: 'mask' },
      },
    },
  ],
])('the released config %j gets its parts', (stored, expected) => {
  const usual = { codec: { type: 'pixels' }, conditions: {}, backbone: { type: 'unet' } };
  for (const version of [1, 2])
    expect(migrate(frozen({ model: { inputShape, ...stored } }), version).model).toEqual({
      type: stored.type,
      inputShape,
      ...usual,
      ...expected,
    });
});

test('a released training record loses its prediction type, and says who read its data', () => {
  const training = frozen({
    config: { seed: 1, predictionType: 'eps' },
    state: { step: 3, data: { size: 2 } },
  });
  expect(migrate({ training }, 2).training).toEqual({
    config: { seed: 1 },
    state: { step: 3, data: { size: 2, readByEarlierRelease: true } },
  });
  expect(migrate({ training }, FORMAT_VERSION)).toEqual({ training });
});

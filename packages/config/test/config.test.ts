import { describe, expect, test } from 'vitest';
import {
  InputError,
  modelParts,
  parseConfig,
  parseModelConfig,
  scheduleSchema,
  trainingSchema,
  unetSchema,
} from '../src/index.js';

const inputShape = [8, 8, 1];

test('a config comes back as a frozen copy that parses to itself', () => {
  const given = { name: 'mine', inputShape: [...inputShape], noiseSchedule: { betaEnd: 0.03 } };
  const config = parseModelConfig(given);
  expect(config.process).toMatchObject({ scheduleType: 'linear', numTimesteps: 1000, betaEnd: 0.03 });
  expect([config, config.inputShape, config.process].map(Object.isFrozen)).toEqual([true, true, true]);
  expect(Object.isFrozen(given.inputShape)).toBe(false);
  expect(parseModelConfig(JSON.parse(JSON.stringify(config)))).toEqual(config);
});

test.each([
  [[16, 32, 32], 8],
  [[8, 16], 4],
  [[128, 256], 32],
  [[10, 15], 5],
  [[7, 13], 1],
])('widths %j get %i groups', (hiddenDims, groups) => {
  expect(parseConfig(unetSchema, { hiddenDims }).normGroups).toBe(groups);
});

test('channelMult may agree with hiddenDims', () => {
  expect(parseConfig(unetSchema, { hiddenDims: [8, 16], channelMult: [1, 2] }).channelMult).toEqual([1, 2]);
});

describe('a refusal names the path, the value and the fix', () => {
  test.each([
    [unetSchema, { hidden_dims: [8] }, 'x: unknown key "hidden_dims". Did you mean "hiddenDims"?'],
    [unetSchema, { activation: 'selu' }, /x.activation is "selu".*Did you mean/],
    [unetSchema, { hiddenDims: [8, 0] }, 'x.hiddenDims[1] is 0: must be at least 1.'],
    [unetSchema, { hiddenDims: [] }, 'x.hiddenDims is []'],
    [unetSchema, { hiddenDims: [8, 16], channelMult: [1, 4] }, /channelMult is \[1,4\].*Use \[1, 2\]/],
    [unetSchema, { hiddenDims: [8, 12], normGroups: 8 }, 'must divide every width'],
    [unetSchema, { dropout: 1 }, 'x.dropout is 1: must be below 1.'],
    [scheduleSchema, { scheduleType: 'cosine', betaEnd: 0.1 }, 'x.betaEnd is 0.1: has no effect'],
    [scheduleSchema, { betaStart: 0.5, betaEnd: 0.1 }, 'must not exceed betaEnd'],
    [scheduleSchema, { betas: [0.1, 0.2], numTimesteps: 5 }, 'there are 2 betas'],
    [scheduleSchema, { scheduleType: 'linear', betas: [0.1, 0.2] }, 'would ignore betas'],
    [trainingSchema, { snrGamma: 2 }, 'only with lossWeighting "min_snr"'],
    [trainingSchema, { learningRate: '0.1' }, 'x.learningRate is "0.1": expected a number.'],
  ])('case %#', (schema, input, message) => {
    const parse = () => parseConfig(schema, input, 'x');
    expect(parse).toThrow(InputError);
    expect(parse).toThrow(message);
  });
});

test.each([
  [{ inputShape: undefined }, 'model.inputShape is missing'],
  [{ inputShape: [3, 32, 32] }, 'Use [32, 32, 3]'],
  [{ predictionType: 'epsilon', noiseSchedule: { zeroTerminalSnr: true } }, 'Use "v_prediction"'],
  [{ noiseSchedule: { numTimesteps: 1 } }, 'model.noiseSchedule.numTimesteps is 1'],
  [{ process: { numTimesteps: 1 } }, 'model.process.numTimesteps is 1'],
  [{ process: { type: 'flwo' } }, 'Unknown process type "flwo"'],
  [{ process: { type: 'flow' }, learnSigma: true }, 'needs a discrete process'],
  [{ type: 'score', noiseSchedule: {} }, 'Set "sigmaMin" and "sigmaMax"'],
  [{ sde: 'vp' }, 'only on a score model'],
  [{ sigmaMax: 9 }, 'only with sde "ve"'],
  [{ patchSize: 2 }, 'is a key of the backbone "dit"'],
  [{ codec: { type: 'pixels' }, encoder: {} }, 'is a key of the codec "autoencoder"'],
  [{ backbone: 'unet' }, 'model.backbone is "unet"'],
  [{ conditions: { 'a.b': { type: 'vector' } } }, 'starts with a letter'],
  [{ proces: {} }, 'Did you mean "process"?'],
])('the model %j is refused', (keys, message) => {
  expect(() => parseModelConfig({ inputShape, ...keys })).toThrow(message);
});

test.each([
  [{}, 'ddpm', 'v_prediction', 'ddpm'],
  [{ encoder: {} }, 'ldm', 'v_prediction', 'ddim'],
  [{ process: { type: 'vp' } }, 'score', 'preconditioned', 'dpm++2m'],
  [{ process: { type: 'flow' }, codec: { type: 'autoencoder' } }, 'flow', 'flow', 'euler'],
  [{ type: 'dit', process: { type: 'flow' } }, 'dit', 'flow', 'euler'],
  [{ type: 'dit', learnSigma: true }, 'dit', 'v_prediction', 'ddpm'],
])('%j is a %s that predicts %s and samples with %s', (keys, type, predictionType, sampler) => {
  expect(parseModelConfig({ inputShape, ...keys })).toMatchObject({ type, predictionType, sampler });
});

test('a short key is written over its part', () => {
  expect(
    modelParts({
      process: { type: 'discrete', betaEnd: 0.03 },
      noiseSchedule: { numTimesteps: 10 },
      codec: { type: 'autoencoder', encoder: { latentDim: 2, hiddenDims: [4] } },
      encoder: { latentDim: 3 },
      conditions: { photo: { as: 'tokens' }, style: { type: 'class', numClasses: 3 } },
      condition: { photo: [4, 4, 1], style: [1], sequence: 5 },
    }),
  ).toEqual({
    type: 'ldm',
    process: { type: 'discrete', numTimesteps: 10 },
    codec: { type: 'autoencoder', encoder: { latentDim: 3, hiddenDims: [4] } },
    conditions: {
      photo: { type: 'image', shape: [4, 4, 1], as: 'tokens' },
      style: { type: 'class', numClasses: 3 },
      sequence: { type: 'sequence', width: 5 },
    },
    backbone: { type: 'unet' },
  });
});

test('the sampler and the steps under sampling replace those at the top', () => {
  const sampling = { sampler: 'heun', steps: 3, shift: 2 };
  const config = parseModelConfig({ inputShape, sampler: 'euler', numInferenceSteps: 9, sampling });
  expect([config.sampler, config.numInferenceSteps, config.sampling]).toEqual(['heun', 3, { shift: 2 }]);
});

import { describe, expect, test } from 'vitest';
import {
  ddpmSchema,
  InputError,
  parseConfig,
  scheduleSchema,
  trainingSchema,
  unetSchema,
} from '../src/index.js';

const inputShape = [8, 8, 1];

test('a config comes back as a frozen copy that parses to itself', () => {
  const given = { name: 'mine', inputShape: [...inputShape], noiseSchedule: { betaEnd: 0.03 } };
  const config = parseConfig(ddpmSchema, given);
  expect(config.noiseSchedule).toMatchObject({ scheduleType: 'linear', numTimesteps: 1000, betaEnd: 0.03 });
  expect([config, config.inputShape, config.noiseSchedule].map(Object.isFrozen)).toEqual([true, true, true]);
  expect(Object.isFrozen(given.inputShape)).toBe(false);
  expect(parseConfig(ddpmSchema, JSON.parse(JSON.stringify(config)))).toEqual(config);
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
    [ddpmSchema, {}, 'x.inputShape is missing'],
    [ddpmSchema, { inputShape: [3, 32, 32] }, 'Use [32, 32, 3]'],
    [ddpmSchema, { inputShape, cfgScale: 2 }, 'guidance needs numClasses'],
    [
      ddpmSchema,
      { inputShape, predictionType: 'epsilon', noiseSchedule: { zeroTerminalSnr: true } },
      'Use "v_prediction"',
    ],
    [trainingSchema, { snrGamma: 2 }, 'only with lossWeighting "min_snr"'],
    [trainingSchema, { learningRate: '0.1' }, 'x.learningRate is "0.1": expected a number.'],
  ])('case %#', (schema, input, message) => {
    const parse = () => parseConfig(schema, input, 'x');
    expect(parse).toThrow(InputError);
    expect(parse).toThrow(message);
  });
});

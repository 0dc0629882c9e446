// The forward process: which levels of noise a model has.

import { type Frozen, section } from './parse.js';
import { scheduleSchema } from './schedule.js';
import * as z from './zod.js';

export type PredictionType = 'epsilon' | 'sample' | 'v_prediction' | 'flow' | 'preconditioned';

const positive = z.number().positive();

/** The keys of each process, beside its `type`. */
export const processSchemas = {
  discrete: scheduleSchema,
  ve: section({
    sigmaMin: positive.default(0.01).describe('σ at t = 0, for `ve`.'),
    sigmaMax: positive.default(50).describe('σ at t = 1, for `ve`.'),
  }),
  vp: section({
    betaMin: positive.default(0.1).describe('β at t = 0, for `vp`.'),
    betaMax: positive.default(20).describe('β at t = 1, for `vp`.'),
  }),
  flow: section({}),
};

type Schemas = typeof processSchemas;
export type ProcessType = keyof Schemas;

export type ProcessOptions = {
  [Type in ProcessType]: { type?: Type } & (Type extends 'flow' ? unknown : z.input<Schemas[Type]>);
}[ProcessType];

export type ProcessConfig = {
  [Type in ProcessType]: { readonly type: Type } & (Type extends 'flow'
    ? unknown
    : Frozen<z.output<Schemas[Type]>>);
}[ProcessType];

/** What a network can predict under each process. The first is the default. */
export const PREDICTIONS: Record<ProcessType, readonly PredictionType[]> = {
  discrete: ['v_prediction', 'epsilon', 'sample'],
  ve: ['preconditioned'],
  vp: ['preconditioned'],
  flow: ['flow', 'sample', 'v_prediction'],
};

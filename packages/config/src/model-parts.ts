// A model's `type` and its short keys are brief ways to write its parts. This file writes them out.

import { autoencoderFields } from './autoencoder.js';
import { conditionSchema, rowShapesOf } from './condition.js';
import { transformerFields } from './dit.js';
import { InputError, lookUp } from './errors.js';
import { parseOptions } from './parse.js';
import { processSchemas } from './process.js';
import type { PartConfig } from './registry.js';
import { isSection, type Section } from './sections.js';
import * as z from './zod.js';

/** The parts that each `type` chooses, where the config does not. */
export const FAMILIES = {
  ddpm: { process: 'discrete' },
  ddim: { process: 'discrete' },
  score: { process: 've' },
  ldm: { process: 'discrete', codec: 'autoencoder' },
  dit: { process: 'discrete', backbone: 'dit' },
  flow: { process: 'flow' },
};

export type FamilyName = keyof typeof FAMILIES;

export interface ModelParts extends Section {
  readonly type: FamilyName;
  readonly process: PartConfig;
  readonly codec: PartConfig;
  readonly conditions: Readonly<Record<string, PartConfig>>;
  readonly backbone: PartConfig;
}

const SDE_KEYS = { ve: Object.keys(processSchemas.ve.shape), vp: Object.keys(processSchemas.vp.shape) };
const [CODEC_KEYS, DIT_KEYS] = [autoencoderFields, transformerFields].map(Object.keys);
const SHORT_KEYS = [
  ...['noiseSchedule', 'sde', ...SDE_KEYS.ve, ...SDE_KEYS.vp],
  ...['condition', 'textEncoder', ...CODEC_KEYS, ...DIT_KEYS],
];

const sectionOf = (given: Section, key: string): Section =>
  parseOptions(z.looseObject({}).default({}), given[key], `model.${key}`);
const picked = (given: Section, keys: readonly string[]): Section =>
  Object.fromEntries(keys.flatMap((key) => (given[key] === undefined ? [] : [[key, given[key]]])));

/** The section `name` with the short `keys` written over it. Those belong to a part of the type `owner`. */
function withShortKeys(
  given: Section,
  name: string,
  keys: string[],
  owner: string,
  usual: string,
): PartConfig {
  const [part, short] = [sectionOf(given, name), picked(given, keys)];
  const [first] = Object.keys(short);
  const type = (part.type ?? usual) as string;
  if (first && type !== owner)
    throw new InputError(
      `model.${first} is a key of the ${name} "${owner}", but the model's is "${type}". Remove it, or set ${name}.type.`,
    );
  const merged = Object.entries(short).map(([key, value]) => [
    key,
    isSection(value) ? { ...(part[key] as Section), ...value } : value,
  ]);
  return { ...part, ...Object.fromEntries(merged), type };
}

function processOf(given: Section, usual: string): PartConfig {
  const { noiseSchedule, sde } = given;
  const part = sectionOf(given, 'process');
  const type = (sde ?? part.type ?? usual) as string;
  if (sde !== undefined && (part.type ?? usual) !== 've' && (part.type ?? usual) !== 'vp')
    throw new InputError('model.sde has an effect only on a score model. Remove it, or use type "score".');
  if (noiseSchedule !== undefined && type !== 'discrete')
    throw new InputError(
      `model.noiseSchedule has no effect on the process "${type}", which runs in continuous time. Remove it.${
        type in SDE_KEYS
          ? ' Set "sigmaMin" and "sigmaMax", or sde "vp" with "betaMin" and "betaMax". For a linear schedule, those are betaStart and betaEnd times numTimesteps.'
          : ''
      }`,
    );
  // A noise schedule's keys depend on each other, so it is replaced whole.
  const process =
    noiseSchedule !== undefined ? sectionOf(given, 'noiseSchedule') : (part.type ?? type) === type && part;
  let own = {};
  for (const other of ['ve', 'vp'] as const) {
    const short = picked(given, SDE_KEYS[other]);
    const defaults: Section = processSchemas[other].parse({});
    const stray = Object.keys(short).find((key) => short[key] !== defaults[key]);
    if (other === type) own = short;
    else if (stray)
      throw new InputError(`model.${stray} is ${short[stray]}: has an effect only with sde "${other}".`);
  }
  return { ...process, ...own, type };
}

/** The conditioner that takes a tensor of this shape as it is. */
function conditionerFor(shape: readonly number[]): PartConfig {
  if (shape.length === 1) return { type: 'vector', length: shape[0] };
  return shape.length === 2 ? { type: 'sequence', width: shape[1] } : { type: 'image', shape };
}

function conditionsOf(given: Section, backbone: PartConfig): ModelParts['conditions'] {
  const conditions = { ...sectionOf(given, 'conditions') } as Record<string, PartConfig>;
  const sizes = parseOptions(conditionSchema.optional(), given.condition, 'model.condition');
  for (const [name, shape] of Object.entries(rowShapesOf(sizes))) {
    const [own, plain] = [conditions[name], conditionerFor(shape)];
    // A conditioner of another type reads the tensor in its own way, and knows its size.
    if ((own?.type ?? plain.type) === plain.type) conditions[name] = { ...own, ...plain };
  }
  if (given.textEncoder !== undefined) {
    if (!conditions.sequence)
      throw new InputError("model.textEncoder needs condition.sequence, the width of the encoder's tokens.");
    conditions.sequence = { ...conditions.sequence, type: 'text', encoder: given.textEncoder };
  }
  if (backbone.guidanceEmbeddingDim)
    conditions.guidance ??= { type: 'guidance', width: backbone.guidanceEmbeddingDim };
  return conditions;
}

/** The family that a config without `type` is nearest to. */
function familyOf(process: PartConfig, codec: PartConfig): FamilyName {
  if (process.type === 'flow') return 'flow';
  if (process.type in SDE_KEYS) return 'score';
  return codec.type === 'autoencoder' ? 'ldm' : 'ddpm';
}

/**
 * A model's config with a type for each part, and with each short key written over its part. It fills in no other
 * defaults and checks no values, so it takes a config that is not yet complete.
 */
export function modelParts(options: object): ModelParts {
  const given = parseOptions(z.looseObject({}), options, 'model');
  const family: { process: string; codec?: string; backbone?: string } = lookUp(
    FAMILIES,
    (given.type ?? 'ddpm') as string,
    'model type',
  );
  const isLatent = CODEC_KEYS.some((key) => given[key] !== undefined);
  const isVector = Array.isArray(given.inputShape) && given.inputShape.length === 1;
  const process = processOf(given, family.process);
  const codec = withShortKeys(
    given,
    'codec',
    CODEC_KEYS,
    'autoencoder',
    family.codec ?? (isLatent ? 'autoencoder' : 'pixels'),
  );
  const backbone = withShortKeys(
    given,
    'backbone',
    DIT_KEYS,
    'dit',
    family.backbone ?? (isVector ? 'mlp' : 'unet'),
  );
  return {
    ...picked(
      given,
      Object.keys(given).filter((key) => !SHORT_KEYS.includes(key)),
    ),
    type: (given.type ?? familyOf(process, codec)) as FamilyName,
    process,
    codec,
    conditions: conditionsOf(given, backbone),
    backbone,
  };
}

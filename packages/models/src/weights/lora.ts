import { layerOf } from '@langevin/backbones';
import { randomKey, splitKey } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import * as z from '@langevin/config/internal/zod';
import { expectModel } from '../expect-model.js';
import type { DiffusionModel } from '../model.js';
import type { Module } from './module.js';
import { matchingNames, type NamePattern } from './name-patterns.js';

export interface LoraOptions {
  /** By default 4. */
  rank?: number;
  /** An adapter's output is multiplied by alpha/rank. By default the rank. */
  alpha?: number;
  /** Patterns for the layers to adapt. By default every linear and convolution layer. */
  layers?: readonly NamePattern[];
  /** Fixes the adapters' starting values. By default 0. */
  seed?: number;
}

const schema = section({
  rank: fields.count.max(1024).default(4),
  alpha: z.number().positive().optional(),
  layers: z.array(z.union([z.string(), z.instanceof(RegExp)])).default(['*']),
  seed: fields.seed.default(0),
});

const adaptedModules = ({ network, conditions }: DiffusionModel): Module[] =>
  [network, ...conditions.texts.flatMap(({ encoder }) => encoder?.module ?? [])].filter(
    ({ hasAdapters }) => hasAdapters,
  );

/** Freezes the network at its sampling weights and adds LoRA adapters to train. Earlier adapters are merged first. */
export function addLora(model: DiffusionModel, options: LoraOptions = {}): void {
  expectModel('addLora', model);
  const { rank, alpha = rank, layers, seed } = parseOptions(schema, options, 'addLora');
  const { network } = model;
  const weights = network.parameters.filter(({ isAdaptable }) => isAdaptable);
  if (weights.length === 0)
    throw new InputError('LoRA adapts layers.linear and layers.conv, and the backbone uses neither.');
  const chosen = matchingNames(weights.map(layerOf), layers, 'linear or convolution layer');
  const adapted = weights.filter((weight) => chosen.has(layerOf(weight)));
  if (adaptedModules(model).some((module) => module !== network)) mergeLora(model);
  network.rebase({
    isFrozen: () => true,
    adapters: new Map(adapted.map(({ name }) => [name, { rank, scale: alpha / rank }])),
    valuesOf: ({ name, size, initializer }) => initializer(splitKey(randomKey(seed), 'adapters', name), size),
  });
}

/** Adds the adapters into the weights for good. The model then samples as fast as one that never had any, and stays frozen. */
export function mergeLora(model: DiffusionModel): void {
  expectModel('mergeLora', model);
  const adapted = adaptedModules(model);
  if (adapted.length === 0) throw new InputError('The model has no LoRA adapters to merge.');
  for (const module of adapted) {
    const { frozen } = module.weights.layout;
    module.rebase({ isFrozen: (name) => frozen.has(name) });
  }
}

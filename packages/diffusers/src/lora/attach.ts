// Puts adapters that fit on a model, in place of those of earlier files, and takes them off.
import { type AdapterConfig, adapterParameters, type FrozenAdapter, Weights } from '@langevin/backbones';
import { readOnHost } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { type DiffusionModel, expectModel, type Module } from '@langevin/models';
import type * as tf from '@tensorflow/tfjs-core';
import type { FittedAdapter } from './fit.js';
import { sideBranches } from './side-branch.js';
import { partsOf, type Target } from './targets.js';

const modulesOf = (model: DiffusionModel): Module[] => [...partsOf(model).values()];

/** Frozen adapters in the making. The model has none of them until `attach`, and `dispose` is due in any case. */
export class LoraStack {
  readonly #adapters = new Map<Module, Map<string, FrozenAdapter[]>>();
  readonly #made: FrozenAdapter[] = [];
  /** Each module's weights without any frozen adapters. */
  readonly #bases = new Map<Module, Weights>();

  constructor(private readonly model: DiffusionModel) {}

  /** At a strength of 0 even a DoRA changes nothing, but the model counts as adapted. */
  add(adapter: FittedAdapter, strength: number): void {
    const branches = strength === 0 ? [] : sideBranches(adapter, strength, (target) => this.#baseOf(target));
    for (const tensor of branches.flatMap(({ tensors }) => tensors)) tensor.retain();
    this.#made.push(...branches);
    for (const [index, { target }] of adapter.changes.entries()) {
      const { name } = target.ours;
      const own = this.#adapters.get(target.module) ?? new Map<string, FrozenAdapter[]>();
      this.#adapters.set(target.module, own.set(name, (own.get(name) ?? []).concat(branches[index] ?? [])));
    }
  }

  attach(): void {
    const { hasLoadedAdapters } = this.model.network;
    for (const module of modulesOf(this.model)) {
      if (hasLoadedAdapters) module.unloadAdapters();
      module.setFrozenAdapters(this.#adapters.get(module) ?? new Map());
    }
  }

  dispose(): void {
    for (const tensor of this.#made.flatMap(({ tensors }) => tensors)) tensor.release();
    for (const weights of this.#bases.values()) weights.dispose();
  }

  /** Adapters that trained in the model are part of its weights. Those of an earlier file are about to go. */
  #baseOf({ module, ours }: Target): tf.Tensor {
    const { layout, flat } = module.samplingWeights;
    const base = this.#bases.get(module) ?? new Weights(layout, flat);
    this.#bases.set(module, base);
    return this.model.network.hasLoadedAdapters ? base.named(ours.name) : base.merged(ours.name);
  }
}

/** Freezes the model under plain adapters, which join its trainable weights. */
function attachTrainable(model: DiffusionModel, fitted: readonly FittedAdapter[], strength: number): void {
  const found = new Map(
    modulesOf(model).map((module) => [
      module,
      { adapters: new Map<string, AdapterConfig>(), values: new Map<string, Float32Array>() },
    ]),
  );
  for (const { scale, changes } of fitted) {
    for (const { target, pairs } of changes) {
      const [own, [pair]] = [found.get(target.module), pairs];
      const [rank] = pair[1].shape;
      own?.adapters.set(target.ours.name, { rank, scale: strength * scale });
      for (const [index, { name }] of adapterParameters(target.ours, rank).entries())
        own?.values.set(name, readOnHost(pair[index]));
    }
  }
  // Adapters that trained here are part of the model, with those on the text encoder that they trained beside.
  const merges = !model.network.hasLoadedAdapters;
  for (const [module, { adapters, values }] of found) {
    module.setFrozenAdapters(new Map());
    module.loadAdapters({ merges, adapters, valuesOf: ({ name }) => values.get(name) as Float32Array });
  }
}

/** One file's adapters, which can train on if they are all plain. */
export function attachLora(model: DiffusionModel, fitted: readonly FittedAdapter[], strength: number): void {
  if (fitted.every(({ dora, changes }) => !dora && changes[0].pairs.length === 1)) {
    attachTrainable(model, fitted, strength);
    return;
  }
  const stack = new LoraStack(model);
  try {
    for (const adapter of fitted) stack.add(adapter, strength);
    stack.attach();
  } finally {
    stack.dispose();
  }
}

/** Takes the model's LoRA adapters off, so that it draws and trains as it did before they were loaded. */
export function unloadLora(model: DiffusionModel): void {
  expectModel('unloadLora', model);
  const modules = modulesOf(model);
  if (!modules.some(({ hasAdapters }) => hasAdapters))
    throw new InputError('The model has no LoRA adapters to unload.');
  const hasFrozen = modules.some(({ weights }) => weights.frozenAdapters.size > 0);
  for (const module of modules) {
    if (hasFrozen) module.setFrozenAdapters(new Map());
    else module.unloadAdapters();
  }
}

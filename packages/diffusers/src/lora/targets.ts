// The weights of a model that can have an adapter, and the names under which files know them.
import { layerOf, type Parameter } from '@langevin/backbones';
import type { DiffusionModel, Module } from '@langevin/models';
import { exportedParameters } from '../export/to-diffusers.js';
import { networkRules } from '../single-file/original-names.js';
import { type OriginalPlace, toOriginal } from '../single-file/renaming.js';
import { layerKey, PART_NAMES, type PartName } from './names.js';

export interface Target {
  module: Module;
  part: PartName;
  ours: Parameter;
  /** The same weight as diffusers builds it. */
  theirs: Parameter;
  /** Under an original name: which rows of that layer this one is. */
  original?: OriginalPlace;
}

/** The network, and the text encoders that are loaded. */
export function partsOf({ network, conditions }: DiffusionModel): Map<PartName, Module> {
  const modules = [network, ...conditions.texts.map(({ encoder }) => encoder?.module)];
  return new Map(PART_NAMES.flatMap((part, index) => (modules[index] ? [[part, modules[index]]] : [])));
}

export function targetsOf(model: DiffusionModel): Target[] {
  const exported = new Map(exportedParameters(model).map((parameter) => [parameter.name, parameter]));
  return [...partsOf(model)].flatMap(([part, module]) =>
    module.parameters
      .filter(({ isAdaptable }) => isAdaptable)
      .map((ours) => {
        const theirs = (part === 'network' && exported.get(ours.name)) || ours;
        return { module, part, ours, theirs: theirs.size > ours.size ? theirs : ours };
      }),
  );
}

/** Finds what a file's layer stands for: one weight, three for fused q, k and v, or none. */
export type TargetFinder = (part: PartName | undefined, path: string) => readonly Target[];

export function targetFinder(model: DiffusionModel): TargetFinder {
  const keyOf = (part: PartName, path: string): string => `${part}.${layerKey(path)}`;
  const targets = targetsOf(model);
  const rules = networkRules(model.network.parameters.map(({ name }) => name));
  const byKey = new Map<string, Target[]>();
  for (const target of targets.filter(({ part }) => part === 'network')) {
    const original = toOriginal(layerOf(target.ours), rules);
    const key = keyOf('network', original.name);
    byKey.set(key, [...(byKey.get(key) ?? []), { ...target, original }]);
  }
  for (const target of targets) byKey.set(keyOf(target.part, layerOf(target.ours)), [target]);
  return (part, path) =>
    byKey.get(keyOf(part ?? 'network', path)) ?? byKey.get(keyOf(part ?? 'text_encoder', path)) ?? [];
}

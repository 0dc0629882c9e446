// LoRA adapters to and from peft's layout.
import type { Parameter } from '@langevin/backbones';
import { type AdapterConfig, adapterParameters, layerOf } from '@langevin/backbones';
import { InputError, parseOptions, section } from '@langevin/config';
import { allFinite, type HostTensor, type StoredTensor, writeSafetensors } from '@langevin/files';
import { listed, reorder, torchShape } from '@langevin/hub';
import type { DiffusionModel, Module } from '@langevin/models';
import { expectModel } from '@langevin/models';
import * as z from 'zod';
import { type ExportOptions, enlarged, exportedParameters, exportSchema } from '../export/to-diffusers.js';
import { CONFIG_KEY, type StoredAdapter } from './file.js';
import { layerKey, type PartName, splitPart } from './names.js';

export interface LoadLoraOptions {
  /** Multiplies the adapters' effect, on top of the file's own alpha. By default 1. */
  scale?: number;
  /** The contents of peft's adapter_config.json, which holds the alpha of an adapter_model file. */
  config?: Record<string, unknown>;
}

export const loadLoraSchema = section({ scale: z.number().default(1), config: z.looseObject({}).optional() });

/** A weight that can have an adapter. */
interface Adaptable {
  module: Module;
  part: PartName;
  ours: Parameter;
  /** The same weight as diffusers builds it. */
  theirs: Parameter;
}

function adaptableWeights(model: DiffusionModel): Adaptable[] {
  const exported = new Map(exportedParameters(model).map((parameter) => [parameter.name, parameter]));
  const parts = [
    ['unet', model.network],
    ['text_encoder', model.textEncoder?.module],
  ] as const;
  return parts.flatMap(([part, module]) =>
    (module?.parameters ?? [])
      .filter(({ isAdaptable }) => isAdaptable)
      .map((ours) => {
        const theirs = (part === 'unet' && exported.get(ours.name)) || ours;
        return { module: module as Module, part, ours, theirs: theirs.size > ours.size ? theirs : ours };
      }),
  );
}

/** peft's config for a part, with alpha = rank for every layer. */
function peftConfig(part: string, ranks: ReadonlyMap<string, number>): object {
  const [rank] = ranks.values();
  const others = Object.fromEntries([...ranks].filter(([, each]) => each !== rank));
  return {
    [`${part}.r`]: rank,
    [`${part}.lora_alpha`]: rank,
    [`${part}.rank_pattern`]: others,
    [`${part}.alpha_pattern`]: others,
    [`${part}.target_modules`]: [...ranks.keys()],
  };
}

/** The adapters of one part's weights under peft's names, and their config. */
async function partTensors(weights: readonly Adaptable[]): Promise<[Record<string, HostTensor>, object]> {
  if (!weights[0]?.module.hasAdapters) return [{}, {}];
  const {
    part,
    module: { samplingWeights },
  } = weights[0];
  const flat = await samplingWeights.flat.data<'float32'>();
  if (!allFinite(flat)) throw new InputError('The adapters are not all finite, so they were not exported.');
  const offsets = new Map(samplingWeights.parameters.map(({ name, offset }) => [name, offset]));
  const tensors: Record<string, HostTensor> = {};
  const ranks = new Map<string, number>();
  for (const { ours, theirs } of weights) {
    const adapter = samplingWeights.layout.adapters.get(ours.name);
    if (!adapter) continue;
    ranks.set(layerOf(ours), adapter.rank);
    const [held, written] = [ours, theirs].map((weight) => adapterParameters(weight, adapter.rank));
    // B takes the scale, which makes alpha the rank.
    for (const [index, factor] of [1, adapter.scale].entries()) {
      const [from, to] = [held[index], written[index]];
      const offset = offsets.get(from.name) as number;
      const values = flat.subarray(offset, offset + from.size).map((value) => factor * value);
      tensors[`${part}.${to.name}`] = {
        shape: torchShape(to),
        values: reorder(to, enlarged(values, from, to), 'toTorch'),
      };
    }
  }
  return [tensors, peftConfig(part, ranks)];
}

/** The bytes of a safetensors file with the model's adapters, as sampling uses them, in peft's layout. */
export async function toLora(model: DiffusionModel, options: ExportOptions = {}): Promise<Uint8Array> {
  expectModel('toLora', model);
  const { dtype } = parseOptions(exportSchema, options);
  const { hasAdapters, tunedWithAdapters } = model.network;
  if (!hasAdapters && !model.textEncoder?.module.hasAdapters)
    throw new InputError('The model has no LoRA adapters. Train it with --lora-rank, or after addLora.');
  if (tunedWithAdapters.length > 0) {
    throw new InputError(
      `A LoRA file holds adapters alone, but the model also trained ${listed(tunedWithAdapters)}. Export it whole, for diffusers or as a checkpoint.`,
    );
  }
  const weights = adaptableWeights(model);
  const [tensors, config] = [{}, {}];
  for (const name of ['unet', 'text_encoder']) {
    const [own, settings] = await partTensors(weights.filter(({ part }) => part === name));
    Object.assign(tensors, own);
    Object.assign(config, settings);
  }
  return writeSafetensors(tensors, {
    metadata: { format: 'pt', [CONFIG_KEY]: JSON.stringify(config) },
    dtype,
  });
}

/** Files differ on whether a 1×1 convolution's adapter is a linear one. */
const withoutUnitKernel = (shape: readonly number[]): string =>
  String(shape.slice(2).every((size) => size === 1) ? shape.slice(0, 2) : shape);

/** The stored values in our order, if they fit `ours`, or are those of `theirs` with zeros where it is larger. */
function fitted(stored: StoredTensor, ours: Parameter, theirs: Parameter): Float32Array | undefined {
  const match = [ours, theirs].find(
    (parameter) => withoutUnitKernel(torchShape(parameter)) === withoutUnitKernel(stored.shape),
  );
  const values = match && reorder(match, stored.read(), 'fromTorch');
  if (!values || match === ours) return values;
  const [width, wider] = [ours, theirs].map(({ shape }) => shape[shape.length - 1]);
  const isOurs = (index: number): boolean => index % wider < width && index < (ours.size / width) * wider;
  return values.every((value, index) => value === 0 || isOurs(index))
    ? values.filter((_, index) => isOurs(index))
    : undefined;
}

const modulesOf = ({ network, textEncoder }: DiffusionModel): Module[] =>
  textEncoder ? [network, textEncoder.module] : [network];

/** Takes the model's LoRA adapters off, so that it draws and trains as it did before they were loaded. */
export function unloadLora(model: DiffusionModel): void {
  expectModel('unloadLora', model);
  const modules = modulesOf(model);
  if (!modules.some(({ hasAdapters }) => hasAdapters))
    throw new InputError('The model has no LoRA adapters to unload.');
  for (const module of modules) module.unloadAdapters();
}

/** Puts the adapters of the file called `name` on the model. If they do not fit, the model stays as it was. */
export function attachLora(
  model: DiffusionModel,
  stored: readonly StoredAdapter[],
  name: string,
  scale: number,
): void {
  const keyOf = (part: PartName, path: string): string => `${part}.${layerKey(path)}`;
  const weights = new Map(
    adaptableWeights(model).map((pair) => [keyOf(pair.part, layerOf(pair.ours)), pair]),
  );
  const found = new Map<
    Module,
    { adapters: Map<string, AdapterConfig>; values: Map<string, Float32Array> }
  >();
  const faults: Record<string, string[]> = {
    'The model lacks': [],
    'Given twice': [],
    Misshapen: [],
    'Not finite': [],
  };
  for (const { layer, down, up, scale: ownScale } of stored) {
    const { part: named, path } = splitPart(layer);
    const pair =
      weights.get(keyOf(named ?? 'unet', path)) ?? weights.get(keyOf(named ?? 'text_encoder', path));
    if (!pair || found.get(pair.module)?.adapters.has(pair.ours.name)) {
      faults[pair ? 'Given twice' : 'The model lacks'].push(layer);
      continue;
    }
    const { adapters, values } = found.get(pair.module) ?? { adapters: new Map(), values: new Map() };
    found.set(pair.module, { adapters, values });
    const rank = down.shape[0] || 1;
    adapters.set(pair.ours.name, { rank, scale: scale * ownScale });
    const [ours, theirs] = [pair.ours, pair.theirs].map((weight) => adapterParameters(weight, rank));
    for (const [index, tensor] of [down, up].entries()) {
      const read = fitted(tensor, ours[index], theirs[index]);
      const part = ours[index].name;
      if (!read)
        faults.Misshapen.push(
          `${part} is [${tensor.shape.join(', ')}] and not [${torchShape(ours[index]).join(', ')}]`,
        );
      else if (!allFinite(read) || !Number.isFinite(ownScale)) faults['Not finite'].push(part);
      else values.set(part, read);
    }
  }
  const faulty = Object.entries(faults).filter(([, layers]) => layers.length > 0);
  if (faulty.length > 0) {
    const isUnloaded = model.takesPrompts && !model.textEncoder;
    const hint = isUnloaded ? ' Its text encoder is not loaded: call loadTextEncoderFor first.' : '';
    throw new InputError(
      `${name} does not fit the model. ${faulty.map(([kind, layers]) => `${kind}: ${listed(layers)}.`).join(' ')}${hint}`,
    );
  }
  // Adapters that trained here are part of the model, with those on the text encoder that they trained beside.
  const merges = !model.network.hasLoadedAdapters;
  for (const module of modulesOf(model)) {
    const { adapters, values } = found.get(module) ?? {};
    module.loadAdapters({ merges, adapters, valuesOf: ({ name }) => values?.get(name) as Float32Array });
  }
}

// Matches the adapters of a file to the weights of a model, or says all that does not fit.
import { adapterParameters, layerOf, type Parameter } from '@langevin/backbones';
import { bytesOf, readBlocks, readOnHost, type StoredWeight } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import { expectingFinite } from '@langevin/files';
import { listed, type PlacedTensor, torchShape } from '@langevin/hub';
import type { DiffusionModel } from '@langevin/models';
import { cut, sizeOf } from '../single-file/original-tensors.js';
import type { StoredAdapter } from './file.js';
import { partsOf, type Target, targetFinder } from './targets.js';

/** What an adapter does to one of our weights, in our shapes. The values are still in their file. */
export interface Change {
  target: Target;
  /** As [...taps, inputs, rank] and [rank, outputs]. */
  pairs: [down: StoredWeight, up: StoredWeight][];
  magnitudes?: StoredWeight;
}

/** An adapter of fused q, k and v changes three weights, and any other one. */
export interface FittedAdapter extends Pick<StoredAdapter, 'scale' | 'dora'> {
  changes: Change[];
}

/** Files differ on whether a 1×1 convolution's adapter is a linear one, and LoHa flattens any kernel. */
function hasShapeOf({ shape }: PlacedTensor, parameter: Parameter): boolean {
  const wanted = torchShape(parameter);
  const [flat, unit] = [shape.slice(2), wanted.slice(2)].map((window) => sizeOf(window) === 1);
  if (!flat) return String(shape) === String(wanted);
  return shape[0] === wanted[0] && shape[1] === (unit ? wanted[1] : sizeOf(wanted.slice(1)));
}

/** The tensor in our shape, if it fits `ours`, or if it fits `theirs` and has zeros where that is larger. */
function placed(tensor: PlacedTensor, ours: Parameter, theirs: Parameter): StoredWeight | undefined {
  const match = [ours, theirs].find((parameter) => hasShapeOf(tensor, parameter));
  const weight = match && { ...tensor.stored(), shape: match.shape, outputsFirst: true };
  if (!weight || match === ours) return weight;
  const values = readOnHost(weight);
  const [width, wider] = [ours, theirs].map(({ shape }) => shape[shape.length - 1]);
  const isOurs = (index: number): boolean => index % wider < width && index < (ours.size / width) * wider;
  if (!values.every((value, index) => value === 0 || isOurs(index))) return undefined;
  return { shape: ours.shape, format: 'float32', bytes: bytesOf(values.filter((_, index) => isOurs(index))) };
}

/** The change of `target`, or else a phrase for each tensor of the wrong shape. */
function changeOf({ pairs, dora }: StoredAdapter, target: Target, where: string): Change | string[] {
  const misshapen: string[] = [];
  const checked = (
    name: string,
    tensor: PlacedTensor,
    wanted: readonly number[],
    weight?: StoredWeight,
  ): StoredWeight => {
    if (!weight) misshapen.push(`${name} is [${tensor.shape.join(', ')}] and not [${wanted.join(', ')}]`);
    return weight as StoredWeight;
  };
  const ownRows = (tensor: PlacedTensor): PlacedTensor => cut(tensor, target.original ?? {}, where);
  const change: Change = {
    target,
    pairs: pairs.map(([down, up]) => {
      const rank = down.shape[0] || 1;
      const [ours, theirs] = [target.ours, target.theirs].map((weight) => adapterParameters(weight, rank));
      const [a, b] = [down, ownRows(up)].map((tensor, index) =>
        checked(
          ours[index].name,
          tensor,
          torchShape(ours[index]),
          placed(tensor, ours[index], theirs[index]),
        ),
      );
      return [a, b && { ...b, shape: b.shape.slice(-2) }];
    }),
  };
  if (dora) {
    const tensor = dora.axis === 'outputs' ? ownRows(dora.magnitudes) : dora.magnitudes;
    const shape = [target.ours.shape.at(dora.axis === 'outputs' ? -1 : -2) as number];
    const weight = tensor.shape[0] === shape[0] ? { ...tensor.stored(), shape } : undefined;
    change.magnitudes = checked(`the DoRA magnitude of ${layerOf(target.ours)}`, tensor, shape, weight);
  }
  return misshapen.length > 0 ? misshapen : change;
}

/** More misfits than this are no slip, and too many to list. */
const MANY_LAYERS = 8;

function hintFor(model: DiffusionModel, stored: readonly StoredAdapter[]): string {
  const parts = partsOf(model);
  if (model.takesPrompts && !parts.has('text_encoder'))
    return ' Its text encoder is not loaded: call loadTextEncoderFor first.';
  const isForSdxl = stored.some(({ part }) => part === 'text_encoder_2') && !parts.has('text_encoder_2');
  return isForSdxl ? ' The file is for a model with two text encoders, such as SDXL.' : '';
}

/** `name` stands for the file in errors. Every value is looked at once, so that no damage shows only later. */
export function fitAdapters(
  model: DiffusionModel,
  stored: readonly StoredAdapter[],
  name: string,
): FittedAdapter[] {
  const find = targetFinder(model);
  const found = stored.map((adapter) => ({ adapter, targets: find(adapter.part, adapter.path) }));
  const underOwnName = new Set(
    found.flatMap(({ targets }) => targets.flatMap((each) => (each.original ? [] : each.ours))),
  );
  const faults: Record<string, string[]> = { 'The model lacks': [], 'Given twice': [], Misshapen: [] };
  const taken = new Set<string>();
  const fitted = found.map(({ adapter, targets }) => {
    const { layer, scale, dora } = adapter;
    if (targets.length === 0) faults['The model lacks'].push(layer);
    // Some trainers write a layer under both its names. Like diffusers, we read the one that is diffusers' own.
    const isRepeat = ({ original, ours }: Target): boolean =>
      original !== undefined && underOwnName.has(ours);
    const changes = targets.flatMap((target): Change | [] => {
      if (isRepeat(target)) return [];
      const key = `${target.part}.${target.ours.name}`;
      if (taken.has(key)) faults['Given twice'].push(layer);
      taken.add(key);
      const change = changeOf(adapter, target, `A tensor of ${layer} in ${name}`);
      if (!Array.isArray(change)) return change;
      faults.Misshapen.push(...change);
      return [];
    });
    return { layer, scale, dora, changes };
  });
  const refuse = (reason: string): never => {
    throw new InputError(`${name} does not fit the model. ${reason}`);
  };
  const faulty = Object.entries(faults).filter(([, layers]) => layers.length > 0);
  if (faulty.length > 0) {
    const isForeign = faulty.some(([, layers]) => layers.length > MANY_LAYERS);
    const lists = faulty.map(
      ([kind, layers]) =>
        `${kind}: ${layers.length > MANY_LAYERS ? `${layers[0]}, and ${layers.length - 1} more` : listed(layers)}.`,
    );
    refuse(
      `${isForeign ? 'It is likely for another family of models. ' : ''}${lists.join(' ')}${hintFor(model, stored)}`,
    );
  }
  for (const { layer, scale, changes } of fitted) {
    const refuseLayer = (): never => refuse(`Not finite: ${layer}.`);
    if (!Number.isFinite(scale)) refuseLayer();
    for (const weight of changes.flatMap(({ pairs, magnitudes }) => pairs.flat().concat(magnitudes ?? [])))
      readBlocks(expectingFinite(weight, refuseLayer));
  }
  return fitted.filter(({ changes }) => changes.length > 0);
}

import { readOnHost, type StoredWeight } from '@langevin/backend/internal';
import { InputError, warn } from '@langevin/config';
import { expectingFinite } from '@langevin/files';
import type { Folder, WeightsOfPart } from '../folder.js';
import { isReordered, type NamedShape, torchShape } from './layout.js';
import { readTensors } from './read-tensors.js';
import { type PlacedTensor, withScales } from './scales.js';

export const listed = (names: readonly string[]): string =>
  `${names.slice(0, 8).join(', ')}${names.length > 8 ? ` and ${names.length - 8} more` : ''}`;

interface OpenOptions extends Omit<WeightsOfPart, 'prefix'> {
  /** From a stored name to ours. */
  rename(name: string): string;
}

/** The tensors of one network in PyTorch's layout. */
export class WeightFiles {
  constructor(
    readonly name: string,
    private readonly tensors: ReadonlyMap<string, PlacedTensor>,
  ) {}

  static async open(
    folder: Folder,
    prefix: string,
    { stem, variant, rename }: OpenOptions,
  ): Promise<WeightFiles> {
    const holder = folder.holderOf?.(prefix) ?? folder;
    const where = `${holder.name}/${prefix}`;
    const placed =
      holder.tensorsAt?.(prefix) ?? withScales(await readTensors(holder, prefix, stem, variant), where);
    const tensors = [...placed].map(([name, tensor]) => [rename(name), tensor] as const);
    return new WeightFiles(where, new Map(tensors));
  }

  /** As the file has it, or nothing if there is no such tensor. */
  shapeOf(name: string): readonly number[] | undefined {
    return this.tensors.get(name)?.shape;
  }

  /** Refuses tensors that are missing or of the wrong shape. Unless `isPart` of a larger model, it names surplus ones. */
  check(parameters: readonly NamedShape[], { isPart = false } = {}): void {
    const needed = new Set(parameters.map(({ name }) => name));
    const misshapen = parameters.flatMap((parameter) => {
      const [found, wanted] = [this.tensors.get(parameter.name)?.shape, torchShape(parameter)];
      return found && String(found) !== String(wanted)
        ? [`${parameter.name} is [${found.join(', ')}] and not [${wanted.join(', ')}]`]
        : [];
    });
    const missing = [...needed].filter((name) => !this.tensors.has(name));
    // A batch norm's counter is no weight.
    const isSurplus = (name: string): boolean => !needed.has(name) && !name.endsWith('.num_batches_tracked');
    const surplus = isPart ? [] : [...this.tensors.keys()].filter(isSurplus);
    const faults = Object.entries({ Missing: missing, Surplus: surplus, Misshapen: misshapen }).flatMap(
      ([kind, names]) => (names.length > 0 ? [`${kind}: ${listed(names)}.`] : []),
    );
    if (missing.length > 0 && surplus.some((name) => /^(model\.diffusion_model|input_blocks)\./.test(name)))
      throw new InputError(
        `The weights in ${this.name} have the names of the original Stable Diffusion. Give that file itself as the model, and the folder as its base.`,
      );
    if (missing.length + misshapen.length > 0)
      throw new InputError(`The weights in ${this.name} do not fit their config. ${faults.join(' ')}`);
    if (surplus.length > 0)
      warn(
        `The config of ${this.name} has no use for ${listed(surplus)}. They are passed over, as in diffusers.`,
      );
  }

  /** The parameter's place in its file. Rows beyond the parameter's are left out. */
  stored(parameter: NamedShape): StoredWeight {
    const { name, shape } = parameter;
    const weight = {
      ...(this.tensors.get(name) as PlacedTensor).stored(),
      shape,
      outputsFirst: isReordered(parameter),
    };
    return expectingFinite(weight, () => {
      throw new InputError(`The tensor ${name} in ${this.name} is not all finite.`);
    });
  }

  /** In our order. */
  values(parameter: NamedShape): Float32Array {
    return readOnHost(this.stored(parameter));
  }
}

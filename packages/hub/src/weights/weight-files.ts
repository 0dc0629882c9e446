import { bytesOf, FrozenTensor } from '@langevin/backend/internal';
import { InputError, warn } from '@langevin/config';
import type { StoredTensor } from '@langevin/files';
import type { Folder } from '../folder.js';
import { isReordered, type NamedShape, reorder, torchShape } from './layout.js';
import { readTensors } from './read-tensors.js';
import { areFinite, asFloat16, asFloat32, readValues, type StoredValues } from './stored-values.js';

export const listed = (names: readonly string[]): string =>
  `${names.slice(0, 8).join(', ')}${names.length > 8 ? ` and ${names.length - 8} more` : ''}`;

interface OpenOptions {
  /** The files' name without variant or extension. */
  stem: string;
  variant?: string | readonly string[];
  /** From a stored name to ours. */
  rename(name: string): string;
  /** Prefers the fp16 variant, and rounds float32 weights to it. */
  inFloat16?: boolean;
}

/** The tensors of one network in PyTorch's layout, read one at a time. */
export class WeightFiles {
  private constructor(
    readonly name: string,
    private readonly tensors: ReadonlyMap<string, StoredTensor>,
    private readonly inFloat16?: boolean,
  ) {}

  static async open(
    folder: Folder,
    prefix: string,
    { stem, variant, rename, inFloat16 }: OpenOptions,
  ): Promise<WeightFiles> {
    const entries = await readTensors(
      folder,
      prefix,
      stem,
      variant ?? (inFloat16 ? ['fp16', 'bf16', ''] : undefined),
    );
    const tensors = new Map(entries.map(([name, tensor]) => [rename(name), tensor]));
    return new WeightFiles(`${folder.name}/${prefix}`, tensors, inFloat16);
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
    const surplus = isPart ? [] : [...this.tensors.keys()].filter((name) => !needed.has(name));
    const faults = Object.entries({ Missing: missing, Surplus: surplus, Misshapen: misshapen }).flatMap(
      ([kind, names]) => (names.length > 0 ? [`${kind}: ${listed(names)}.`] : []),
    );
    if (missing.length + misshapen.length > 0)
      throw new InputError(`The weights in ${this.name} do not fit their config. ${faults.join(' ')}`);
    if (surplus.length > 0)
      warn(
        `The config of ${this.name} has no use for ${listed(surplus)}. They are passed over, as in diffusers.`,
      );
  }

  /** In PyTorch's order, and in the type in which they are to be held. */
  stored({ name }: NamedShape): StoredValues {
    const read = readValues(this.tensors.get(name) as StoredTensor);
    const stored: StoredValues =
      this.inFloat16 && read.dtype === 'float32' ? { dtype: 'float16', values: asFloat16(read) } : read;
    if (areFinite(stored)) return stored;
    throw new InputError(
      `The tensor ${name} in ${this.name} is not all finite${stored === read ? '' : ' in float16'}.`,
    );
  }

  /** In our order. */
  values(parameter: NamedShape): Float32Array {
    return reorder(parameter, asFloat32(this.stored(parameter)), 'fromTorch');
  }
}

/** Rows beyond the parameter's are left out. */
export function frozenFrom(parameter: NamedShape, { dtype, values }: StoredValues): FrozenTensor {
  const { shape } = parameter;
  return new FrozenTensor({
    shape,
    format: dtype,
    bytes: bytesOf(values),
    outputsFirst: isReordered(parameter),
  });
}

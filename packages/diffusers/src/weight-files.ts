import type { Parameter } from '@langevin/backbones';
import { InputError } from '@langevin/config';
import { type Folder, readTensors } from '@langevin/hub';
import { allFinite, type StorageType, type StoredTensor } from '@langevin/models/safetensors';
import { reorder, torchShape } from './layout.js';

export const WEIGHTS = 'diffusion_pytorch_model';

const OLD_ATTENTION_NAMES: Record<string, string> = {
  query: 'to_q',
  key: 'to_k',
  value: 'to_v',
  proj_attn: 'to_out.0',
};

export const withCurrentNames = (name: string): string =>
  name.replace(
    /(?<=\.attentions\.\d+\.)(query|key|value|proj_attn)(?=\.)/,
    (old) => OLD_ATTENTION_NAMES[old],
  );

export const listed = (names: readonly string[]): string =>
  `${names.slice(0, 8).join(', ')}${names.length > 8 ? ` and ${names.length - 8} more` : ''}`;

/** The tensors of one network, which must be exactly those that its config describes. */
export class WeightFiles {
  private constructor(
    readonly name: string,
    private readonly tensors: ReadonlyMap<string, StoredTensor>,
  ) {}

  static async open(folder: Folder, prefix: string, variant?: string): Promise<WeightFiles> {
    const renamed = (await readTensors(folder, prefix, WEIGHTS, variant)).map(
      ([name, tensor]): [string, StoredTensor] => [withCurrentNames(name), tensor],
    );
    return new WeightFiles(`${folder.name}/${prefix}`, new Map(renamed));
  }

  /** Names every tensor that is missing, surplus or of the wrong shape. */
  check(parameters: readonly Parameter[]): void {
    const needed = new Set(parameters.map(({ name }) => name));
    const misshapen = parameters.flatMap((parameter) => {
      const [found, wanted] = [this.tensors.get(parameter.name)?.shape, torchShape(parameter)];
      return found && String(found) !== String(wanted)
        ? [`${parameter.name} is [${found.join(', ')}] and not [${wanted.join(', ')}]`]
        : [];
    });
    const faults = Object.entries({
      Missing: [...needed].filter((name) => !this.tensors.has(name)),
      Surplus: [...this.tensors.keys()].filter((name) => !needed.has(name)),
      Misshapen: misshapen,
    }).flatMap(([kind, names]) => (names.length > 0 ? [`${kind}: ${listed(names)}.`] : []));
    if (faults.length > 0)
      throw new InputError(`The weights in ${this.name} do not fit their config. ${faults.join(' ')}`);
  }

  dtype({ name }: Parameter): StorageType | undefined {
    return this.tensors.get(name)?.dtype;
  }

  /** The values in our order. */
  values(parameter: Parameter): Float32Array {
    const values = (this.tensors.get(parameter.name) as StoredTensor).read();
    if (!allFinite(values))
      throw new InputError(`The tensor ${parameter.name} in ${this.name} is not all finite.`);
    return reorder(parameter, values, 'fromTorch');
  }
}

import type { Parameter } from '@langevin/backbones';
import { InputError } from '@langevin/config';
import {
  allFinite,
  readSafetensors,
  type StorageType,
  type StoredTensor,
} from '@langevin/models/safetensors';
import * as z from 'zod';
import { type Folder, readJson } from './folder.js';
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

const indexSchema = z.object({ weight_map: z.record(z.string(), z.string()) });

type Entries = [string, StoredTensor][];

async function readShards(folder: Folder, prefix: string, indexFile: string): Promise<Entries | undefined> {
  const index = await readJson(folder, prefix + indexFile);
  if (!index) return undefined;
  const where = `${folder.name}/${prefix}`;
  const shards = new Set(Object.values(indexSchema.safeParse(index).data?.weight_map ?? {}));
  if (shards.size === 0) throw new InputError(`${where}${indexFile} has no weight_map.`);
  // A plain name only: no separator, and nothing that a URL would decode into one.
  const stray = [...shards].find((shard) => !/^\w[\w.-]*$/.test(shard));
  if (stray !== undefined)
    throw new InputError(
      `${where}${indexFile} names the shard ${JSON.stringify(stray)}, which is outside its folder.`,
    );
  const entries: Entries = [];
  for (const shard of shards) {
    const source = await folder.read(prefix + shard);
    if (!source) throw new InputError(`The shard ${where}${shard} is missing.`);
    entries.push(...readSafetensors(source, where + shard).tensors);
  }
  return entries;
}

async function readEntries(folder: Folder, prefix: string, variant: string | undefined): Promise<Entries> {
  for (const infix of variant === undefined ? ['', '.fp16', '.bf16'] : [`.${variant}`]) {
    const file = `${prefix}${WEIGHTS}${infix}.safetensors`;
    const source = await folder.read(file);
    const entries = source
      ? [...readSafetensors(source, `${folder.name}/${file}`).tensors]
      : await readShards(folder, prefix, `${WEIGHTS}.safetensors.index${infix}.json`);
    if (entries) return entries;
  }
  throw new InputError(
    `${folder.name}/${prefix} has no ${WEIGHTS}${variant ? `.${variant}` : ''}.safetensors. A .bin file is a pickle, which could run code and is never opened. ` +
      'Convert it in Python: DiffusionPipeline.from_pretrained(source).save_pretrained(folder, safe_serialization=True)',
  );
}

export const listed = (names: readonly string[]): string =>
  `${names.slice(0, 8).join(', ')}${names.length > 8 ? ` and ${names.length - 8} more` : ''}`;

/** The tensors of one network, which must be exactly those that its config describes. */
export class WeightFiles {
  private constructor(
    readonly name: string,
    private readonly tensors: ReadonlyMap<string, StoredTensor>,
  ) {}

  static async open(folder: Folder, prefix: string, variant?: string): Promise<WeightFiles> {
    const renamed = (await readEntries(folder, prefix, variant)).map(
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

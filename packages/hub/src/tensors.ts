import { InputError } from '@langevin/config';
import { readSafetensors, type StoredTensor } from '@langevin/models/safetensors';
import * as z from 'zod';
import { type Folder, readJson } from './folder.js';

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

/** The tensors of the network under `prefix`, which is empty or ends in a slash. `stem` is `model` in transformers. */
export async function readTensors(
  folder: Folder,
  prefix: string,
  stem: string,
  variant?: string,
): Promise<Entries> {
  for (const infix of variant === undefined ? ['', '.fp16', '.bf16'] : [`.${variant}`]) {
    const file = `${prefix}${stem}${infix}.safetensors`;
    const source = await folder.read(file);
    const entries = source
      ? [...readSafetensors(source, `${folder.name}/${file}`).tensors]
      : await readShards(folder, prefix, `${stem}.safetensors.index${infix}.json`);
    if (entries) return entries;
  }
  throw new InputError(
    `${folder.name}/${prefix} has no ${stem}${variant ? `.${variant}` : ''}.safetensors. A .bin file is a pickle, which could run code and is never opened. ` +
      'Convert it in Python: DiffusionPipeline.from_pretrained(source).save_pretrained(folder, safe_serialization=True)',
  );
}

import { InputError } from '@langevin/config';
import { type ByteSource, readSafetensors, type Safetensors, type StoredTensor } from '@langevin/files';
import * as z from 'zod';
import { type Folder, readJson } from '../folder.js';
import type { ModelFile } from '../model-file.js';
import { isTorchFile, readTorchFile } from './torch-file.js';

const indexSchema = z.object({ weight_map: z.record(z.string(), z.string()) });

/** These differ by rounding alone. bfloat16 is too coarse, and another variant may be other weights. */
const INTERCHANGEABLE = ['', '.fp16'];

type Entries = [string, StoredTensor][];

/** A safetensors file or one from `torch.save`, told apart by their first bytes. `name` stands for it in errors. */
export function readWeightFile(source: ByteSource, name: string): Safetensors {
  return (isTorchFile(source) ? readTorchFile : readSafetensors)(source, name);
}

/** The same, or a GGUF file. */
export async function readModelFile({ source, name }: ModelFile): Promise<Safetensors> {
  const start = String.fromCharCode(...source.subarray(0, Math.min(source.length, 4)));
  if (start !== 'GGUF' && !name.endsWith('.gguf')) return readWeightFile(source, name);
  // Its code stays out of the bundles of apps that load no such file.
  return { metadata: {}, tensors: await (await import('./gguf-file.js')).readGguf(source, name) };
}

async function readWhole(folder: Folder, prefix: string, file: string): Promise<Entries | undefined> {
  const source = await folder.read(prefix + file);
  return source && [...(await readModelFile({ source, name: `${folder.name}/${prefix}${file}` })).tensors];
}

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
    const own = await readWhole(folder, prefix, shard);
    if (!own) throw new InputError(`The shard ${where}${shard} is missing.`);
    for (const entry of own) entries.push(entry);
  }
  return entries;
}

/**
 * The tensors of the network under `prefix`, which is empty or ends in a slash. `stem` is `model` in transformers.
 * Cached weights come first. Then any safetensors come before a .bin, and that before GGUF, and variants in their order, with '' for the plain weights.
 */
export async function readTensors(
  folder: Folder,
  prefix: string,
  stem: string,
  variant?: string | readonly string[],
): Promise<Entries> {
  const infixes = [variant ?? ['', 'fp16', 'bf16']].flat().map((each) => each && `.${each}`);
  const formats = Object.entries({ safetensors: stem, bin: stem === 'model' ? 'pytorch_model' : stem });
  const candidates = formats.flatMap(([extension, name]) =>
    infixes.flatMap((infix) =>
      [
        `${name}${infix}.${extension}`,
        `${name}.${extension}.index${infix}.json`,
        // Where diffusers put the variant at first.
        ...(infix && [`${name}.${extension}${infix}.index.json`]),
      ].map((file) => ({ file, infix })),
    ),
  );
  const alike = INTERCHANGEABLE.includes(infixes[0]) ? INTERCHANGEABLE : [infixes[0]];
  const cached: typeof candidates = [];
  for (const each of candidates)
    if (alike.includes(each.infix) && (await folder.has?.(prefix + each.file))) cached.push(each);
  for (const { file } of new Set([...cached, ...candidates])) {
    const entries = await (file.endsWith('.json') ? readShards : readWhole)(folder, prefix, file);
    if (entries) return entries;
  }
  // A GGUF file is usually named for its model and its type, so where files can be listed any name will do.
  const isUsual = infixes.includes('');
  const others = isUsual ? (folder.namesIn?.(prefix) ?? []).filter((file) => file.endsWith('.gguf')) : [];
  const ownNames = infixes
    .filter((infix) => !isUsual || !/^\.(fp|bf)16$/.test(infix))
    .map((infix) => `${stem}${infix}.gguf`);
  for (const file of [...ownNames, ...(others.length === 1 ? others : [])]) {
    const entries = await readWhole(folder, prefix, file);
    if (entries) return entries;
  }
  if (others.length > 1)
    throw new InputError(
      `${folder.name}/${prefix} has several GGUF files: ${others.join(', ')}. Name one ${stem}.gguf.`,
    );
  const names = formats.map(
    ([extension, name]) => `${name}${infixes.length === 1 ? infixes[0] : ''}.${extension}`,
  );
  throw new InputError(`${folder.name}/${prefix} has no ${names.join(' or ')}.`);
}

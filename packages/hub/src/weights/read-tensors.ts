import { InputError } from '@langevin/config';
import { type ByteSource, readSafetensors, type Safetensors, type StoredTensor } from '@langevin/files';
import * as z from 'zod';
import { type Folder, readJson, type WeightsOfPart } from '../folder.js';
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

/** The files that an index names, or nothing if there is no such index. */
async function shardsOf(folder: Folder, prefix: string, indexFile: string): Promise<string[] | undefined> {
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
  return [...shards];
}

async function readShards(folder: Folder, prefix: string, indexFile: string): Promise<Entries | undefined> {
  const shards = await shardsOf(folder, prefix, indexFile);
  if (!shards) return undefined;
  const entries: Entries = [];
  for (const shard of shards) {
    const own = await readWhole(folder, prefix, shard);
    if (!own) throw new InputError(`The shard ${folder.name}/${prefix}${shard} is missing.`);
    for (const entry of own) entries.push(entry);
  }
  return entries;
}

const infixesOf = ({ variant }: WeightsOfPart): string[] =>
  [variant ?? ['', 'fp16', 'bf16']].flat().map((each) => each && `.${each}`);

const formatsOf = ({ stem }: WeightsOfPart): [extension: string, name: string][] =>
  Object.entries({ safetensors: stem, bin: stem === 'model' ? 'pytorch_model' : stem });

/** A GGUF file is usually named for its model and its type, so where files can be listed any name will do. */
const listedGgufs = (folder: Folder, part: WeightsOfPart): string[] =>
  infixesOf(part).includes('')
    ? (folder.namesIn?.(part.prefix) ?? []).filter((file) => file.endsWith('.gguf'))
    : [];

/**
 * The files and indexes that may hold a part. Cached weights come first. Then any safetensors come before a .bin, and
 * that before GGUF, and variants in their order, with '' for the plain weights.
 */
async function candidatesFor(folder: Folder, part: WeightsOfPart): Promise<Set<string>> {
  const infixes = infixesOf(part);
  const candidates = formatsOf(part).flatMap(([extension, name]) =>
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
    if (alike.includes(each.infix) && (await folder.has?.(part.prefix + each.file))) cached.push(each);
  const ggufs = infixes
    .filter((infix) => !infixes.includes('') || !/^\.(fp|bf)16$/.test(infix))
    .map((infix) => `${part.stem}${infix}.gguf`);
  const listed = listedGgufs(folder, part);
  return new Set([
    ...[...cached, ...candidates].map(({ file }) => file),
    ...ggufs,
    ...(listed.length === 1 ? listed : []),
  ]);
}

/** The paths that `readTensors` would read. Only an index is fetched. */
export async function findWeightFiles(
  folder: Folder,
  part: WeightsOfPart,
  exists: (path: string) => Promise<boolean>,
): Promise<string[]> {
  const { prefix } = part;
  for (const file of await candidatesFor(folder, part)) {
    const files = file.endsWith('.json')
      ? await shardsOf(folder, prefix, file)
      : (await exists(prefix + file)) && [file];
    if (files) return files.map((each) => prefix + each);
  }
  return [];
}

export async function readTensors(
  folder: Folder,
  prefix: string,
  stem: string,
  variant?: WeightsOfPart['variant'],
): Promise<Entries> {
  const part = { prefix, stem, variant };
  for (const file of await candidatesFor(folder, part)) {
    const entries = await (file.endsWith('.json') ? readShards : readWhole)(folder, prefix, file);
    if (entries) return entries;
  }
  const [listed, infixes] = [listedGgufs(folder, part), infixesOf(part)];
  if (listed.length > 1)
    throw new InputError(
      `${folder.name}/${prefix} has several GGUF files: ${listed.join(', ')}. Name one ${stem}.gguf.`,
    );
  const names = formatsOf(part).map(
    ([extension, name]) => `${name}${infixes.length === 1 ? infixes[0] : ''}.${extension}`,
  );
  throw new InputError(`${folder.name}/${prefix} has no ${names.join(' or ')}.`);
}

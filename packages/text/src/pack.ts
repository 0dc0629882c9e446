// An encoder as a checkpoint holds it: the texts of its config and its tokenizer, and the weights that it uses.
import { type FrozenTensor, type StoredWeight, withOutputsFirst } from '@langevin/backend/internal';
import { parseOptions } from '@langevin/config';
import { type Folder, type Json, readJson, readText, torchShape, WeightFiles } from '@langevin/hub';
import { type Module, type PackedPart, type PartTensors, storedWeightOf } from '@langevin/models';
import * as z from 'zod';
import type { Network } from './networks/network.js';

/** transformers records under these keys where it found the files. */
const PATH_KEY = /(name_or_path|_file|_dir)$/;

export const configText = (config: Json | undefined): string =>
  JSON.stringify(config, (key, value) => (PATH_KEY.test(key) ? undefined : value));

/** A folder that keeps the text of each file that is read through it in `texts`, under its bare name. */
export function recording(folder: Folder, texts: Record<string, string>): Folder {
  return {
    name: folder.name,
    async read(path) {
      const source = await folder.read(path);
      if (!source) return undefined;
      const opened = { name: folder.name, read: async () => source };
      const name = path.slice(path.lastIndexOf('/') + 1);
      texts[name] = name.endsWith('config.json')
        ? configText(await readJson(opened, path))
        : ((await readText(opened, path)) as string);
      return source;
    },
  };
}

/** The weights are those at the call, in PyTorch's order. */
export function packEncoder(
  module: Module,
  {
    network,
    tokenTable,
    texts,
  }: { network: Network; tokenTable: StoredWeight; texts: Record<string, string> },
): PackedPart<Promise<PartTensors>> {
  const weights = module.weights.clone();
  const read = async (): Promise<PartTensors> => {
    const tensors = { [network.tokenTable.name]: tokenTable };
    for (const parameter of module.parameters) {
      const frozen = weights.layout.frozen.get(parameter.name) as FrozenTensor;
      const ours = await storedWeightOf(frozen);
      tensors[parameter.name] = parameter.isAdaptable
        ? { ...withOutputsFirst(ours), shape: torchShape(parameter), outputsFirst: false }
        : ours;
    }
    return tensors;
  };
  return { record: texts, tensors: read().finally(() => weights.dispose()) };
}

/** A folder with the encoder's config and tokenizer, and its weights. */
export function unpackEncoder({ record, tensors }: PackedPart): [Map<string, Uint8Array>, WeightFiles] {
  const texts = Object.entries(parseOptions(z.record(z.string(), z.string()), record, 'textEncoder'));
  const weights = Object.entries(tensors).map(
    ([name, weight]) => [name, { shape: weight.shape, stored: () => weight }] as const,
  );
  return [
    new Map(texts.map(([name, text]) => [name, new TextEncoder().encode(text)])),
    new WeightFiles("the checkpoint's text encoder", new Map(weights)),
  ];
}

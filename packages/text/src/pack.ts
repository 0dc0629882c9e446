// An encoder as a checkpoint holds it: the texts of its config and its tokenizer, and the weights that it uses.
import type { FrozenTensor } from '@langevin/backend/internal';
import { parseOptions } from '@langevin/config';
import { type HostTensor, writeSafetensors } from '@langevin/files';
import {
  type Folder,
  type Json,
  readJson,
  readText,
  reorder,
  type StoredValues,
  torchShape,
} from '@langevin/hub';
import { type HostTensors, hostTensor, hostTensorOf, type Module, type PackedPart } from '@langevin/models';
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
  }: { network: Network; tokenTable: StoredValues; texts: Record<string, string> },
): PackedPart<Promise<HostTensors>> {
  const { name, shape } = network.tokenTable;
  const weights = module.weights.clone();
  const read = async (): Promise<HostTensors> => {
    const tensors: Record<string, HostTensor> = {
      [name]: hostTensor(shape, tokenTable.dtype, tokenTable.values),
    };
    for (const parameter of module.parameters) {
      const frozen = weights.layout.frozen.get(parameter.name) as FrozenTensor;
      const ours = await hostTensorOf(frozen);
      const named = { ...parameter, isTable: !parameter.isAdaptable };
      const values = reorder(named, ours.halves ?? ours.values, 'toTorch');
      tensors[parameter.name] = hostTensor(torchShape(named), ours.dtype ?? 'float32', values);
    }
    return tensors;
  };
  return { record: texts, tensors: read().finally(() => weights.dispose()) };
}

/** The files of a folder that loads as the encoder. */
export function unpackEncoder({ record, tensors }: PackedPart): Map<string, Uint8Array> {
  const texts = Object.entries(parseOptions(z.record(z.string(), z.string()), record, 'textEncoder'));
  return new Map([
    ...texts.map(([name, text]) => [name, new TextEncoder().encode(text)] as const),
    ['model.safetensors', writeSafetensors(tensors)],
  ]);
}

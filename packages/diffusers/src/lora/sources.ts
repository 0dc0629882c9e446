// Finds the LoRA files that a source stands for, and peft's config for each.
import { decodeText, InputError } from '@langevin/config';
import { type Folder, type Json, type LoadOptions, type ModelFile, readJson } from '@langevin/hub';
import { CONFIG_FILE, PEFT_FILES, parseLoraConfig } from './config.js';
import type { LoraFile } from './file.js';
import type { PartName } from './names.js';

/** How sources are opened here: in Node, or in any other place. */
export interface Opener {
  namesFile(source: string): boolean;
  withFile<T>(source: string, options: LoadOptions, use: (file: ModelFile) => Promise<T>): Promise<T>;
  withFolder<T>(source: string, options: LoadOptions, use: (folder: Folder) => Promise<T>): Promise<T>;
  /** The config beside a file on disk. */
  localConfig?(source: string): Json | undefined;
}

const USUAL_FILES = [
  ...PEFT_FILES,
  'pytorch_lora_weights.safetensors',
  'pytorch_lora_weights.bin',
  'lora.safetensors',
];
/** peft's scripts write a folder for each network. */
const SUBFOLDERS: Record<string, PartName> = {
  unet: 'network',
  transformer: 'network',
  text_encoder: 'text_encoder',
  text_encoder_2: 'text_encoder_2',
};
/** The name of peft's file at the end of a URL or an id. */
const PEFT_FILE = /(?<=^[^?#]*\/)adapter_model\.\w+(?=[?#]|$)/;

async function firstIn(
  folder: Folder,
  prefix: string,
  names: readonly string[],
): Promise<LoraFile | undefined> {
  for (const name of names) {
    const source = await folder.read(prefix + name);
    if (source)
      return {
        name: `${folder.name}/${prefix}${name}`,
        source,
        config: await readJson(folder, prefix + CONFIG_FILE),
      };
  }
}

async function filesIn(folder: Folder): Promise<LoraFile[]> {
  // Many trainers name the file after its repository.
  const own = await firstIn(folder, '', [...USUAL_FILES, `${folder.name.split(/[\\/]/).at(-1)}.safetensors`]);
  if (own) return [own];
  const files: LoraFile[] = [];
  for (const [subfolder, part] of Object.entries(SUBFOLDERS)) {
    const file = await firstIn(folder, `${subfolder}/`, PEFT_FILES);
    if (file) files.push({ ...file, part });
  }
  if (files.length > 0) return files;
  throw new InputError(
    `${folder.name} is a folder with no ${PEFT_FILES[0]} or ${USUAL_FILES[2]}. Give the LoRA file in it, as ${folder.name}/NAME.safetensors, or for a run the one that \`convert --to lora\` writes.`,
  );
}

/** Calls `use` while the files of `source` are open. Any `config` takes the place of the one beside them. */
export async function withLoraFiles<T>(
  opener: Opener,
  source: string,
  { config, ...options }: LoadOptions & { config?: Json },
  use: (files: LoraFile[]) => T,
): Promise<T> {
  if (!opener.namesFile(source))
    return opener.withFolder(source, options, async (folder) =>
      use((await filesIn(folder)).map((file) => ({ ...file, config: config ?? file.config }))),
    );
  return opener.withFile(source, options, async (file) => {
    let beside = config ?? opener.localConfig?.(source);
    if (!beside && PEFT_FILE.test(source))
      beside = await opener.withFile(source.replace(PEFT_FILE, CONFIG_FILE), options, async (json) =>
        parseLoraConfig(decodeText(json.source.subarray(0, json.source.length), json.name), json.name),
      );
    return use([{ name: file.name, source: file.source, config: beside }]);
  });
}

// Finds the LoRA files that a path on disk stands for, and peft's config for each.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { decodeText, InputError } from '@langevin/config';
import type { Json } from '@langevin/hub';
import { parseLoraConfig } from './file.js';

const MAX_CONFIG_BYTES = 2 ** 22;

const inEitherFormat = (stem: string): string[] => [`${stem}.safetensors`, `${stem}.bin`];
const PEFT_NAMES = inEitherFormat('adapter_model');
const USUAL_NAMES = [...PEFT_NAMES, ...inEitherFormat('pytorch_lora_weights')];

const firstIn = (folder: string, names: readonly string[]): string | undefined =>
  names.map((name) => join(folder, name)).find((path) => existsSync(path));

/** A file itself, the file in a folder, or those in the folders that peft's scripts write for each network. */
export function loraFilesAt(path: string): string[] {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
  const own = firstIn(path, USUAL_NAMES);
  const files = own
    ? [own]
    : ['unet', 'text_encoder'].flatMap((part) => firstIn(join(path, part), PEFT_NAMES) ?? []);
  if (files.length > 0) return files;
  throw new InputError(
    `${path} is a folder with no ${PEFT_NAMES[0]}. Give the LoRA file in it, or for a run the one that \`convert --to lora\` writes.`,
  );
}

/** The config beside a file, unless it belongs to another file there. */
export function readPeftConfig(file: string): Json | undefined {
  const isAnothers = !PEFT_NAMES.includes(basename(file)) && firstIn(dirname(file), PEFT_NAMES);
  const path = isAnothers ? undefined : firstIn(dirname(file), ['adapter_config.json']);
  if (!path) return undefined;
  if (statSync(path).size > MAX_CONFIG_BYTES)
    throw new InputError(`${path} is over the limit of ${MAX_CONFIG_BYTES} bytes for a config.`);
  return parseLoraConfig(decodeText(readFileSync(path), path), path);
}

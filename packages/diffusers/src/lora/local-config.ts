// peft's config beside a LoRA file on disk.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { decodeText, InputError } from '@langevin/config';
import { expandHome } from '@langevin/files/node';
import type { Json } from '@langevin/hub';
import { CONFIG_FILE, PEFT_FILES, parseLoraConfig } from './config.js';

const MAX_CONFIG_BYTES = 2 ** 22;

/** The config beside a file, unless it belongs to another file there. */
export function localConfig(source: string): Json | undefined {
  const file = expandHome(source);
  const has = (name: string): boolean => existsSync(join(dirname(file), name));
  const isAnothers = !PEFT_FILES.includes(basename(file)) && PEFT_FILES.some(has);
  if (isAnothers || !has(CONFIG_FILE)) return undefined;
  const path = join(dirname(file), CONFIG_FILE);
  if (statSync(path).size > MAX_CONFIG_BYTES)
    throw new InputError(`${path} is over the limit of ${MAX_CONFIG_BYTES} bytes for a config.`);
  return parseLoraConfig(decodeText(readFileSync(path), path), path);
}

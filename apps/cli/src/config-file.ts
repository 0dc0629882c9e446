import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { decodeText, InputError, parseConfig, section } from '@langevin/config';
import * as z from 'zod';
import { parseConfigText } from './config-text.js';

export type Section = Record<string, unknown>;

export interface ConfigFile {
  model?: Section;
  training?: Section;
}

const MAX_BYTES = 2 ** 20;

// A heading with nothing under it reads as null.
const anySection = z
  .looseObject({})
  .nullish()
  .transform((value) => value ?? undefined);
const fileSchema = section({ model: anySection, training: anySection });

/** Reads YAML, of which JSON is a part. The sections are validated where they are used. */
export async function readConfigFile(path: string | undefined): Promise<ConfigFile> {
  if (path === undefined) return {};
  const bytes = await buffer(createReadStream(path, { end: MAX_BYTES })).catch((error: Error) =>
    Promise.reject(Object.assign(error, { path })),
  );
  if (bytes.length > MAX_BYTES) throw new InputError(`${path} is over the limit of 1 MiB for a config.`);
  const text = decodeText(bytes, path);
  // More likely a file that was not saved than a wish for the defaults.
  if (text.trim() === '') throw new InputError(`${path} is empty. For the defaults, leave out --config.`);
  const contents = parseConfigText(text, path);
  try {
    return parseConfig(fileSchema, contents ?? {});
  } catch (error) {
    throw new InputError(`${path} must hold the sections model and training. ${(error as Error).message}`);
  }
}

import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { InputError, parseConfig, section } from '@langevin/config';
import { decodeText } from '@langevin/data';
import { parse } from 'yaml';
import * as z from 'zod';

export type Section = Record<string, unknown>;

export interface ConfigFile {
  model?: Section;
  training?: Section;
}

const MAX_BYTES = 2 ** 24;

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
  if (bytes.length > MAX_BYTES) throw new InputError(`${path} is over the limit of 16 MiB for a config.`);
  const text = decodeText(bytes, path).replace(/\r\n?/g, '\n');
  // More likely a file that was not saved than a wish for the defaults.
  if (text.trim() === '') throw new InputError(`${path} is empty. For the defaults, leave out --config.`);
  let contents: unknown;
  try {
    contents = parse(text, { logLevel: 'error', merge: true });
  } catch (error) {
    throw new InputError(
      `${path} is not valid YAML or JSON: ${(error as Error).message.split('\n')[0].replace(/:$/, '.')}`,
    );
  }
  try {
    return parseConfig(fileSchema, contents ?? {});
  } catch (error) {
    throw new InputError(`${path} must hold the sections model and training. ${(error as Error).message}`);
  }
}

// Loading, with either way of opening a source: the browser's or Node's.
import { InputError, parseOptions, section, type TextEncoderConfig } from '@langevin/config';
import type { Folder, LoadOptions } from '@langevin/hub';
import type { DiffusionModel, TextEncoder } from '@langevin/models';
import * as z from 'zod';
import { readTextEncoder } from './read.js';

export interface TextEncoderOptions extends Omit<LoadOptions, 'frozen'> {
  /** Where the encoder lies. By default the folder itself, or `text_encoder` in a diffusers pipeline. */
  subfolder?: string;
}

/** What `loadTextEncoderFor` needs of a model. */
export type TextModel = Pick<DiffusionModel, 'useTextEncoder'> & {
  readonly config: Pick<DiffusionModel['config'], 'textEncoder'>;
};

/** Opens a source for the length of `use`. `name` is how to find it again, if not by the folder's name. */
export type Opener<Source> = (
  source: Source | string,
  options: LoadOptions,
  use: (folder: Folder, name?: string) => Promise<TextEncoder>,
) => Promise<TextEncoder>;

// Plain names only: nothing that leaves the folder, or that a URL would decode into such.
const subfolderSchema = z
  .string()
  .regex(/^(\w[\w.-]*(\/|$))*$/, 'expected a folder inside the source, such as "text_encoder".')
  .transform((path) => path.replace(/\/$/, ''))
  .optional();

// @langevin/hub checks the values of its own options.
const theirs = z.unknown().optional();
const loadFields = {
  subfolder: subfolderSchema,
  variant: theirs,
  revision: theirs,
  endpoint: theirs,
  token: theirs,
  signal: theirs,
  onProgress: theirs,
};

/** `recorded` is what a model's config says of the encoder. Its subfolder is used if the source has it. */
export async function load<Source>(
  open: Opener<Source>,
  source: Source | string,
  options: TextEncoderOptions,
  recorded?: TextEncoderConfig,
): Promise<TextEncoder> {
  const { subfolder: asked } = parseOptions(section(loadFields), options);
  if (!(source instanceof Map) && (typeof source !== 'string' || source === ''))
    throw new InputError('Expected the source of a text encoder, such as "google-t5/t5-small".');
  const { subfolder: _, ...rest } = options;
  const guess = parseOptions(subfolderSchema, recorded?.subfolder, 'subfolder');
  return open(source, rest, async (folder, name) => {
    const subfolder = asked ?? (guess && (await folder.read(`${guess}/config.json`)) ? guess : undefined);
    return readTextEncoder(folder, {
      subfolder,
      name,
      variant: rest.variant,
      signal: rest.signal,
      inFloat16: recorded?.inFloat16,
    });
  });
}

export async function loadFor<Source>(
  open: Opener<Source>,
  model: TextModel,
  options: TextEncoderOptions & { source?: Source },
): Promise<void> {
  parseOptions(section({ ...loadFields, source: theirs }), options);
  const needed = model.config.textEncoder;
  if (!needed) throw new InputError('The model takes no prompts, since its config has no textEncoder.');
  const { source, ...rest } = options;
  const recorded = {
    revision: rest.revision ?? needed.revision,
    subfolder: rest.subfolder ?? needed.subfolder,
  };
  const encoder =
    source === undefined
      ? await load(open, needed.name, { ...rest, ...recorded }, needed).catch((error) => {
          if (!(error instanceof InputError)) throw error;
          throw new InputError(
            `The model's text encoder could not be loaded. ${error.message} If it is elsewhere now, give that source: --text-encoder on the command line, or { source }.`,
            { cause: error },
          );
        })
      : await load(open, source, rest, needed);
  try {
    model.useTextEncoder(encoder);
  } finally {
    encoder.dispose();
  }
}

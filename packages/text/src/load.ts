// Loading, with either way of opening a source: the browser's or Node's.
import { InputError, parseOptions, section, type TextEncoderConfig } from '@langevin/config';
import type { Folder, LoadOptions, Source, WeightFiles } from '@langevin/hub';
import { type DiffusionModel, expectModel, type TextEncoder } from '@langevin/models';
import * as z from 'zod';
import { unpackEncoder } from './pack.js';
import { readTextEncoder } from './read.js';

export interface TextEncoderOptions extends Omit<LoadOptions, 'frozen'> {
  /** Where the encoder lies. By default the folder itself, or `text_encoder` in a diffusers pipeline. */
  subfolder?: string;
}

/** Opens a source for the length of `use`. */
export type Opener = (
  source: Source,
  options: LoadOptions,
  use: (folder: Folder) => Promise<TextEncoder>,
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
  weights: theirs,
  revision: theirs,
  endpoint: theirs,
  token: theirs,
  signal: theirs,
  onProgress: theirs,
};

/** `recorded` is what a model's config says of the encoder. Its subfolder is used if the source has it. `files` are its weights, if the checkpoint holds them. */
export async function load(
  open: Opener,
  source: Source,
  options: TextEncoderOptions,
  recorded?: TextEncoderConfig,
  files?: WeightFiles,
): Promise<TextEncoder> {
  const { subfolder: asked } = parseOptions(section(loadFields), options);
  if (!(source instanceof Map) && (typeof source !== 'string' || source === ''))
    throw new InputError('Expected the source of a text encoder, such as "google-t5/t5-small".');
  const { subfolder: _, ...rest } = options;
  const guess = parseOptions(subfolderSchema, recorded?.subfolder, 'subfolder');
  return open(source, rest, async (folder) => {
    const subfolder = asked ?? (guess && (await folder.read(`${guess}/config.json`)) ? guess : undefined);
    return readTextEncoder(folder, {
      subfolder,
      variant: rest.variant,
      weights: rest.weights ?? recorded?.weights,
      signal: rest.signal,
      packed: files && { files, fingerprint: recorded?.fingerprint },
    });
  });
}

type TextCondition = DiffusionModel['conditions']['texts'][number];
type Attempt = () => Promise<void>;

/** The bad input that stopped an attempt, if any did. */
const faultOf = (attempt: Attempt): Promise<InputError | undefined> =>
  attempt().then(
    () => undefined,
    (error: unknown) => (error instanceof InputError ? error : Promise.reject(error)),
  );

/** `nearby` lists the folders that may hold a copy of the encoder with a name. Its fingerprint tells whether one does. */
export async function loadFor(
  open: Opener,
  model: DiffusionModel,
  options: TextEncoderOptions & { source?: Source },
  nearby: (name: string) => string[] = () => [],
): Promise<void> {
  expectModel('loadTextEncoderFor', model);
  parseOptions(section({ ...loadFields, source: theirs }), options);
  const { texts } = model.conditions;
  if (texts.length === 0)
    throw new InputError('The model takes no prompts, since its config has no textEncoder.');
  const { source, ...rest } = options;
  const loading =
    (text: TextCondition, from: Source, place: TextEncoderOptions, files?: WeightFiles): Attempt =>
    async () => {
      const encoder = await load(open, from, place, text.config, files);
      try {
        text.checkEncoder(encoder);
        model.useTextEncoder(encoder);
      } finally {
        encoder.dispose();
      }
    };
  const find = async (text: TextCondition, place: TextEncoderOptions): Promise<void> => {
    const { config, packed } = text;
    const { revision = config.revision, subfolder = config.subfolder, variant, weights, signal } = place;
    if (packed) {
      const [texts, files] = unpackEncoder(packed);
      return loading(text, texts, { weights, signal }, files)();
    }
    const recorded = loading(text, config.name, { ...place, revision, subfolder });
    const copies = nearby(config.name).map((folder) =>
      loading(text, folder, { variant, weights, signal, subfolder: place.subfolder }),
    );
    let first: InputError | undefined;
    // A relative path may look like a model id, so without a commit the hub is asked last.
    for (const attempt of revision ? [recorded, ...copies] : [...copies, recorded]) {
      const fault = await faultOf(attempt);
      if (!fault) return;
      first ??= fault;
    }
    throw new InputError(
      `The model's text encoder could not be loaded. ${first?.message} If it is elsewhere now, give that source: --text-encoder on the command line, or { source }.`,
      { cause: first },
    );
  };

  if (source === undefined) {
    for (const text of texts) await find(text, rest);
    return;
  }
  // It must hold one of the encoders, and a pipeline may hold all. Any that is still missing is where it was.
  const faults: (InputError | undefined)[] = [];
  for (const text of texts) faults.push(await faultOf(loading(text, source, rest)));
  if (faults.every(Boolean)) throw faults[0];
  for (const text of texts)
    if (!text.encoder) await find(text, { ...rest, revision: undefined, subfolder: undefined });
}

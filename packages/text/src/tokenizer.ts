import { Tokenizer } from '@huggingface/tokenizers';
import { InputError } from '@langevin/config';
import { type Folder, type Json, readJson } from '@langevin/hub';
import { bertDefinition, clipDefinition, type SpecialTokens } from './vocabulary-files.js';

export interface TextTokenizer {
  /** With the start and end tokens. */
  idsOf(text: string): number[];
  readonly padId: number;
  /** What stands for text that the vocabulary lacks. A vocabulary of bytes lacks none. */
  readonly unknownId?: number;
  /** By id. */
  readonly vocabulary: readonly string[];
}

const END = '<|endoftext|>';
const DEFAULT_TOKENS = {
  t5: { pad_token: '<pad>', eos_token: '</s>', unk_token: '<unk>' },
  bert: {
    pad_token: '[PAD]',
    cls_token: '[CLS]',
    sep_token: '[SEP]',
    unk_token: '[UNK]',
    mask_token: '[MASK]',
  },
  clip: { pad_token: END, bos_token: '<|startoftext|>', eos_token: END, unk_token: END },
};

export type Family = keyof typeof DEFAULT_TOKENS;

const MAX_TEXT_BYTES = 2 ** 26;

async function readText(folder: Folder, path: string): Promise<string | undefined> {
  const source = await folder.read(path);
  if (source && source.length > MAX_TEXT_BYTES)
    throw new InputError(
      `${folder.name}/${path} is over the limit of ${MAX_TEXT_BYTES} bytes for a vocabulary.`,
    );
  return source && new TextDecoder().decode(source.subarray(0, source.length));
}

/** In the form of tokenizer.json, from the files that came before it. */
async function readOlderFiles(
  folder: Folder,
  prefix: string,
  family: Family,
  config: Json,
  special: SpecialTokens,
): Promise<Json> {
  const lacks = `${folder.name}/${prefix} has no tokenizer.json`;
  const inPipeline = `For the encoder of a pipeline, give the pipeline's folder.`;
  if (family === 't5')
    throw new InputError(
      `${lacks}, and a spiece.model cannot be read. Write tokenizer.json in Python: AutoTokenizer.from_pretrained(folder).save_pretrained(folder). ${inPipeline}`,
    );
  if (family === 'bert') {
    const vocabulary = await readText(folder, `${prefix}vocab.txt`);
    if (vocabulary === undefined) throw new InputError(`${lacks} or vocab.txt. ${inPipeline}`);
    return bertDefinition(vocabulary, config, special);
  }
  const vocab = await readJson(folder, `${prefix}vocab.json`);
  const merges = vocab && (await readText(folder, `${prefix}merges.txt`));
  if (!vocab || merges === undefined)
    throw new InputError(`${lacks}, nor both vocab.json and merges.txt. ${inPipeline}`);
  return clipDefinition(vocab, merges, special);
}

/** The tokens that were added to an older vocabulary, as by textual inversion. */
async function readAddedTokens(folder: Folder, prefix: string, config: Json): Promise<Json[]> {
  if (config.added_tokens_decoder)
    return Object.entries(config.added_tokens_decoder).map(([id, token]) => ({ ...token, id: Number(id) }));
  const added = await readJson(folder, `${prefix}added_tokens.json`);
  return Object.entries(added ?? {}).map(([content, id]) => ({ content, id }));
}

/** Closes two gaps between the JavaScript tokenizers and transformers'. */
function corrected(text: string, { normalizer }: Tokenizer): string {
  // JavaScript lowers Σ to ς at the end of a word.
  const lowered = normalizer?.('Σ') === 'σ' ? text.replaceAll('Σ', 'σ') : text;
  // BERT sets each ideograph apart, and the library misses those beyond 16 bits.
  return normalizer?.('字') === ' 字 '
    ? lowered.replace(
        /[\u{20000}-\u{2A6DF}\u{2A700}-\u{2B81F}\u{2B920}-\u{2CEAF}\u{2F800}-\u{2FA1F}]/gu,
        ' $& ',
      )
    : lowered;
}

function build(definition: Json, specials: readonly string[], pad: string, unknown?: string): TextTokenizer {
  const added = definition.added_tokens as Json[];
  const { vocab } = definition.model as { vocab: Json | [string, number][] };
  // A special token that is typed into a text stands for itself. In Stable Diffusion 2 that includes "!".
  const unlisted = [...new Set(specials)]
    .filter((content) => !added.some((token) => token.content === content))
    .map((content) => {
      const id = Array.isArray(vocab) ? vocab.findIndex(([piece]) => piece === content) : vocab[content];
      if (typeof id !== 'number' || id < 0)
        throw new Error(`its vocabulary lacks the token ${JSON.stringify(content)}`);
      return { content, id, special: true };
    });
  const tokenizer = new Tokenizer(
    { ...definition, decoder: null, added_tokens: [...added, ...unlisted] },
    {},
  );
  const idsOf = (text: string): number[] => tokenizer.encode(corrected(text, tokenizer)).ids;
  if (idsOf('').length === 0) throw new Error('it puts no end token after a text');
  const unknownId = unknown === undefined ? undefined : tokenizer.token_to_id(unknown);
  return {
    idsOf,
    unknownId,
    padId: tokenizer.token_to_id(pad) as number,
    vocabulary: tokenizer.model?.vocab ?? [],
  };
}

export async function readTokenizer(folder: Folder, prefix: string, family: Family): Promise<TextTokenizer> {
  const config = (await readJson(folder, `${prefix}tokenizer_config.json`)) ?? {};
  // As in transformers, the older file wins unless the config is of the newer kind.
  const map = config.added_tokens_decoder ? {} : await readJson(folder, `${prefix}special_tokens_map.json`);
  const defaults: Record<string, string> = DEFAULT_TOKENS[family];
  const special: SpecialTokens = (name) => {
    const token = map?.[name] ?? config[name] ?? defaults[name];
    return String((token as Json).content ?? token);
  };
  const definition = (await readJson(folder, `${prefix}tokenizer.json`)) ?? {
    ...(await readOlderFiles(folder, prefix, family, config, special)),
    added_tokens: await readAddedTokens(folder, prefix, config),
  };
  try {
    const unknown = family === 'clip' ? undefined : special('unk_token');
    return build(definition, Object.keys(defaults).map(special), special('pad_token'), unknown);
  } catch (error) {
    throw new InputError(
      `The tokenizer in ${folder.name}/${prefix} cannot be used: ${(error as Error).message}.`,
    );
  }
}

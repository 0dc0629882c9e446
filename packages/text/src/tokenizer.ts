import { Tokenizer } from '@huggingface/tokenizers';
import { InputError } from '@langevin/config';
import { type Folder, type Json, readJson, readText } from '@langevin/hub';
import { type ChatTemplate, readChatTemplate } from './chat-template.js';
import { bertDefinition, clipDefinition, type SpecialTokens } from './vocabulary-files.js';

export interface TextTokenizer {
  /** With the start and end tokens. */
  idsOf(text: string): number[];
  /** A language model's tokenizer puts no end token after a text, and may have a template for chats. */
  readonly decoder?: { readonly chat?: ChatTemplate };
  readonly padId: number;
  /** What stands for text that the vocabulary lacks. A vocabulary of bytes lacks none. */
  readonly unknownId?: number;
  /** By id. */
  readonly vocabulary: readonly string[];
  /** What chooses among the ways to split a word: BPE's merges, or the scores of a unigram model. */
  readonly rules: readonly (string | number)[];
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
  decoder: { pad_token: END },
};

export type Family = keyof typeof DEFAULT_TOKENS;

/** In characters. The tokenizers overflow the stack on a long word, and no encoder reads nearly so far. */
const MAX_WORD_LENGTH = 2 ** 13;
const MAX_TEXT_LENGTH = 2 ** 16;

const shortened = (text: string): string =>
  text.length <= MAX_WORD_LENGTH
    ? text
    : text.replace(/\S+|\s+/g, (run) => run.slice(0, MAX_WORD_LENGTH)).slice(0, MAX_TEXT_LENGTH);

/** In the form of tokenizer.json, from the files that came before it. */
async function readOlderFiles(
  folder: Folder,
  prefix: string,
  family: Family,
  config: Json,
  special: SpecialTokens,
): Promise<Json> {
  const lacks = `${folder.name}/${prefix} has no tokenizer.json`;
  const rewrite =
    'Write tokenizer.json in Python: AutoTokenizer.from_pretrained(folder).save_pretrained(folder).';
  const inPipeline = `For the encoder of a pipeline, give the pipeline's folder.`;
  if (family === 'decoder') throw new InputError(`${lacks}. ${rewrite} ${inPipeline}`);
  if (family === 't5')
    throw new InputError(`${lacks}, and a spiece.model cannot be read. ${rewrite} ${inPipeline}`);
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

/** A textual inversion of several vectors adds `token`, `token_1` and so on. As in diffusers, the first stands for all. */
function inversionsIn(added: readonly Json[]): Map<unknown, [token: string, all: string]> {
  const contents = new Set(added.map(({ content }) => content));
  const inversions = new Map<unknown, [string, string]>();
  for (const { id, content } of added) {
    const all = [String(content)];
    while (contents.has(`${content}_${all.length}`)) all.push(`${content}_${all.length}`);
    if (all.length > 1) inversions.set(id, [all[0], all.join(' ')]);
  }
  return inversions;
}

function build(definition: Json, specials: readonly string[], pad: string, unknown?: string): TextTokenizer {
  const added = definition.added_tokens as Json[];
  const { vocab, merges = [] } = definition.model as {
    vocab: Json | [string, number][];
    merges?: (string | string[])[];
  };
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
  const encode = (text: string): number[] => tokenizer.encode(corrected(shortened(text), tokenizer)).ids;
  const inversions = inversionsIn(added);
  const idsOf = (text: string): number[] => {
    const ids = encode(text);
    const used = [...new Set(ids)].map((id) => inversions.get(id)).filter((each) => each !== undefined);
    if (used.length === 0) return ids;
    return encode(used.reduce((whole, [token, all]) => whole.split(token).join(all), shortened(text)));
  };
  const unknownId = unknown === undefined ? undefined : tokenizer.token_to_id(unknown);
  return {
    idsOf,
    unknownId,
    padId: tokenizer.token_to_id(pad) as number,
    vocabulary: tokenizer.model?.vocab ?? [],
    rules: Array.isArray(vocab)
      ? vocab.map(([, score]) => Math.fround(score))
      : merges.map((pair) => [pair].flat().join(' ')),
  };
}

export async function readTokenizer(folder: Folder, prefix: string, family: Family): Promise<TextTokenizer> {
  const config = (await readJson(folder, `${prefix}tokenizer_config.json`)) ?? {};
  // As in transformers, the older file wins unless the config is of the newer kind.
  const map = config.added_tokens_decoder ? {} : await readJson(folder, `${prefix}special_tokens_map.json`);
  const defaults: Record<string, string> = DEFAULT_TOKENS[family];
  const special: SpecialTokens = (name) => {
    const token =
      map?.[name] ?? config[name] ?? (family === 'decoder' ? config.eos_token : null) ?? defaults[name];
    return String((token as Json).content ?? token);
  };
  const definition = (await readJson(folder, `${prefix}tokenizer.json`)) ?? {
    ...(await readOlderFiles(folder, prefix, family, config, special)),
    added_tokens: await readAddedTokens(folder, prefix, config),
  };
  const named = ['bos_token', 'eos_token'].filter((name) => map?.[name] ?? config[name]);
  const tokens = Object.fromEntries(named.map((name) => [name, special(name)]));
  const decoder = family === 'decoder' && { chat: await readChatTemplate(folder, prefix, config, tokens) };
  try {
    const unknown = family === 't5' || family === 'bert' ? special('unk_token') : undefined;
    const tokenizer = build(definition, Object.keys(defaults).map(special), special('pad_token'), unknown);
    if (decoder) return { ...tokenizer, decoder };
    if (tokenizer.idsOf('').length === 0) throw new Error('it puts no end token after a text');
    return tokenizer;
  } catch (error) {
    throw new InputError(
      `The tokenizer in ${folder.name}/${prefix} cannot be used: ${(error as Error).message}.`,
    );
  }
}

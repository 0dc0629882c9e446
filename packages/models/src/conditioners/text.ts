// From the prompts of a call to a sequence, by a frozen text encoder.
import type { ConditionTensors } from '@langevin/backbones';
import {
  conditionSchemas,
  InputError,
  maskOf,
  parseConfig,
  type TextEncoderConfig,
  textEncoderSchema,
} from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type PackedPart, replacePart } from '../checkpoint/packed-part.js';
import type { BuiltConditioner, Conditioner, ConditionRequest, Prepared } from './conditioner.js';
import { quoted, warnOfPrompts, warnOfUnknownTokens } from './prompt-warnings.js';
import { listOf, type PromptOptions } from './prompts.js';
import {
  describeEncoder,
  type Inversions,
  isAdapted,
  isSameEncoder,
  type TextEncoder,
} from './text-encoder.js';

/** The name of an encoder that was read from a map of files, and so has no place. */
const FROM_MEMORY = 'The folder';

const readingOf = ({ attendsToPadding = false, hiddenStates, chat }: TextEncoderConfig): string =>
  JSON.stringify([attendsToPadding, hiddenStates, chat]);

export class TextCondition implements BuiltConditioner {
  readonly takes: readonly number[];
  readonly from = 'prompts';
  /** A handle of its own, once `use` has given it. */
  encoder: TextEncoder | undefined;
  /** The model's text conditions, this one among them. */
  all: readonly TextCondition[] = [this];
  #packed: PackedPart | undefined;

  constructor(
    readonly name: string,
    width: number,
    public config: TextEncoderConfig,
    private readonly more: { readonly pooled?: string; readonly zeroNegative?: boolean },
  ) {
    this.takes = [1, width];
  }

  /** The encoder as the model's checkpoint held it, for `loadTextEncoderFor`. */
  get packed(): PackedPart | undefined {
    return this.#packed;
  }

  set packed(part: PackedPart | undefined) {
    this.#packed = replacePart(this.#packed, part);
  }

  /** The config with its fingerprint. A pipeline's comes without, since it takes a reading of all the weights. */
  get identified(): TextEncoderConfig {
    return { ...this.config, fingerprint: this.config.fingerprint ?? this.encoder?.config.fingerprint };
  }

  /** Refuses any encoder but the one that the config names. */
  checkEncoder({ config }: TextEncoder): void {
    if (isSameEncoder(this.identified, config)) return;
    const other =
      config.fingerprint === this.identified.fingerprint
        ? 'another tokenizer'
        : 'other weights or another vocabulary';
    throw new InputError(
      `The model was trained with the text encoder ${describeEncoder(this.config)}, and ${describeEncoder(config)} has ${other}.`,
    );
  }

  /** The config then says where `encoder` came from. LoRA adapters on an earlier one stay, unless this has its own. */
  use(encoder: TextEncoder): void {
    const replaced = this.encoder;
    if (isAdapted(encoder) || !isAdapted(replaced)) {
      const { attendsToPadding, hiddenStates, chat } = this.config;
      this.encoder = encoder.clone({ attendsToPadding, hiddenStates, chat });
      replaced?.dispose();
    }
    const { name, subfolder, revision, weights } = encoder.config;
    if (weights !== this.config.weights)
      this.config = parseConfig(textEncoderSchema, { ...this.config, weights });
    if (name !== FROM_MEMORY)
      this.config = parseConfig(textEncoderSchema, { ...this.config, name, subfolder, revision });
  }

  /** Refuses captions that another encoder has read. Sequences of the caller's own making name no encoder. */
  checkCaptions(hasSequence: boolean, given: TextEncoderConfig | undefined): void {
    if (!hasSequence)
      throw new InputError(
        'The model takes prompts, so the data needs captions. Give it to encodeCaptions first.',
      );
    if (given && !isSameEncoder(this.identified, given))
      throw new InputError(
        `The captions were encoded by ${describeEncoder(given)}, but the model's text encoder is ${describeEncoder(this.config)}, with other weights or another vocabulary.`,
      );
    if (given && readingOf(this.config) !== readingOf(given))
      throw new InputError(
        'The captions are not padded and encoded as the model reads them. Encode them with model.textEncoder.',
      );
  }

  async prepare(request: ConditionRequest, given: ConditionTensors): Promise<Prepared> {
    const { prompts, negativePrompts, clipSkip, weightedPrompts, signal } = request;
    const { name, encoder } = this;
    const own = given[name];
    if (prompts.length === 0 && !own)
      throw new InputError(
        'The model draws from text, so it needs prompts. On the command line, give --prompt.',
      );
    if (prompts.length > 0 && own)
      throw new InputError(`Give either prompts or condition.${name}, not both.`);
    const { pooled, zeroNegative } = this.more;
    const isZero = zeroNegative && !request.hasNegativePrompts;
    const distinct = [...new Set([...prompts, ...(isZero && !own ? [] : negativePrompts)])];
    if (distinct.length === 0) return {};
    if (!encoder)
      throw new InputError(
        `The model needs its text encoder, ${describeEncoder(this.config)}. Call \`await loadTextEncoderFor(model)\`, from @langevin/text.`,
      );
    const inversions = this.#inversions(request);
    if ((clipSkip || inversions || weightedPrompts) && !encoder.countWindows)
      throw new InputError("The model's text encoder takes no weights, clipSkip or textual inversions.");
    const { maxTokens, attendsToPadding } = this.config;
    const counts = distinct.map((text) => encoder.countTokens(text, inversions));
    warnOfUnknownTokens(distinct, encoder);
    // Of the encoders with one limit, the first speaks for all.
    if (this.all.find(({ config }) => config.maxTokens === maxTokens) === this)
      warnOfPrompts(distinct, counts, encoder, this.config, request);
    const longest = Math.max(1, ...counts);
    const tokens = own?.shape[1] ?? (attendsToPadding ? maxTokens : Math.min(longest, maxTokens));
    const windowsOf = (text: string): number => this.#windowsOf(text, request);
    const reading = weightedPrompts ? { tokens: maxTokens, windows: distinct.map(windowsOf) } : { tokens };
    const encoded = await encoder
      .encode(distinct, { ...reading, pooled: pooled !== undefined, clipSkip, inversions, signal })
      .finally(() => encoder.unload?.());
    const rowsOf = (tensor: tf.Tensor, texts: readonly string[]): tf.Tensor =>
      isZero && texts === negativePrompts
        ? tf.zeros(tensor.shape.with(0, 1))
        : tf.concat(texts.map((text) => tf.slice(tensor, distinct.indexOf(text), 1)));
    // Both halves of a guided batch need a mask, or neither.
    const wholeMask = (mask?: tf.Tensor): tf.Tensor =>
      tf.cast(mask ?? tf.fill([1, encoded.mask.shape[1] as number], 1), 'float32');
    const isMasked = (texts: readonly string[]): boolean =>
      weightedPrompts ? !(isZero && texts === negativePrompts) : !attendsToPadding;
    const tensorsOf = (texts: readonly string[]): ConditionTensors =>
      tf.tidy(() => ({
        [name]: rowsOf(encoded.sequence, texts),
        [maskOf(name)]: isMasked(texts) ? rowsOf(encoded.mask, texts) : wholeMask(),
        ...(pooled && { [pooled]: rowsOf(encoded.pooled as tf.Tensor, texts) }),
      }));
    try {
      return {
        positive: own
          ? { [maskOf(name)]: tf.tidy(() => wholeMask(given[maskOf(name)])) }
          : tensorsOf(prompts),
        negative: negativePrompts.length > 0 ? tensorsOf(negativePrompts) : undefined,
      };
    } finally {
      tf.dispose(encoded);
    }
  }

  rowsFor(request: PromptOptions): Record<string, number[]> {
    const { maxTokens, attendsToPadding } = this.config;
    const tokensOf = (text: string): number => {
      if (request.weightedPrompts) return maxTokens * this.#windowsOf(text, request);
      const count = attendsToPadding ? maxTokens : this.encoder?.countTokens(text, this.#inversions(request));
      return Math.min(count ?? 1, maxTokens);
    };
    const texts = new Set([...listOf(request.prompts), ...listOf(request.negativePrompts)]);
    return { [this.name]: [Math.max(1, ...Array.from(texts, tokensOf)), this.takes[1]] };
  }

  dispose(): void {
    this.encoder?.dispose();
    this.packed = undefined;
  }

  /** The sequences of several encoders may be joined token by token, so all take as many windows. */
  #windowsOf(text: string, request: PromptOptions): number {
    return Math.max(
      ...this.all.map(
        (each) => each.encoder?.countWindows?.(text, each.config.maxTokens, each.#inversions(request)) ?? 1,
      ),
    );
  }

  #inversions({ textualInversions = [] }: PromptOptions): Inversions | undefined {
    const entries = textualInversions.map(({ word, vectors }) => {
      if (vectors.length === this.all.length) return [word, vectors[this.all.indexOf(this)]] as const;
      throw new InputError(
        `The textual inversion ${quoted(word)} is for another model: it has vectors for ${vectors.length} of the text encoders, and this model has ${this.all.length}.`,
      );
    });
    return entries.length > 0 ? new Map(entries) : undefined;
  }
}

export const text: Conditioner<typeof conditionSchemas.text> = {
  type: 'text',
  schema: conditionSchemas.text,
  build: ({ width, encoder, ...more }, { name }) => new TextCondition(name, width, encoder, more),
};

/** The text condition that names it makes it. */
export const pooled: Conditioner<typeof conditionSchemas.pooled> = {
  type: 'pooled',
  schema: conditionSchemas.pooled,
  build: ({ length }) => ({ takes: [length], from: 'prompts' }),
};

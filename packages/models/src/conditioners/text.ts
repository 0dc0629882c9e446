// From the prompts of a call to a sequence, by a frozen text encoder.
import type { ConditionTensors } from '@langevin/backbones';
import {
  conditionSchemas,
  InputError,
  maskOf,
  parseConfig,
  type TextEncoderConfig,
  textEncoderSchema,
  warn,
} from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import { type PackedPart, replacePart } from '../checkpoint/packed-part.js';
import type { BuiltConditioner, Conditioner, ConditionRequest, Prepared } from './conditioner.js';
import { describeEncoder, isAdapted, isSameEncoder, type TextEncoder } from './text-encoder.js';

/** The name of an encoder that was read from a map of files, and so has no place. */
const FROM_MEMORY = 'The folder';

export class TextCondition implements BuiltConditioner {
  readonly takes: readonly number[];
  readonly from = 'prompts';
  /** A handle of its own, once `use` has given it. */
  encoder: TextEncoder | undefined;
  #packed: PackedPart | undefined;

  constructor(
    readonly name: string,
    width: number,
    public config: TextEncoderConfig,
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
      this.encoder = encoder.clone({ attendsToPadding: this.config.attendsToPadding });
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
    if (given && Boolean(this.config.attendsToPadding) !== Boolean(given.attendsToPadding))
      throw new InputError(
        'The captions are not padded as the model reads them. Encode them with model.textEncoder.',
      );
  }

  async prepare(
    { prompts, negativePrompts, signal }: ConditionRequest,
    given: ConditionTensors,
  ): Promise<Prepared> {
    const { name, encoder } = this;
    const own = given[name];
    if (prompts.length === 0 && !own)
      throw new InputError(
        'The model draws from text, so it needs prompts. On the command line, give --prompt.',
      );
    if (prompts.length > 0 && own)
      throw new InputError(`Give either prompts or condition.${name}, not both.`);
    const distinct = [...new Set([...prompts, ...negativePrompts])];
    if (distinct.length === 0) return {};
    if (!encoder)
      throw new InputError(
        `The model needs its text encoder, ${describeEncoder(this.config)}. Call \`await loadTextEncoderFor(model)\`, from @langevin/text.`,
      );
    const tokens = own?.shape[1] ?? this.#tokensFor(encoder, distinct);
    const encoded = await encoder.encode(distinct, { tokens, signal }).finally(() => encoder.unload?.());
    const rowsOf = (tensor: tf.Tensor, texts: readonly string[]): tf.Tensor =>
      tf.concat(texts.map((text) => tf.slice(tensor, distinct.indexOf(text), 1)));
    // Both halves of a guided batch need a mask, or neither.
    const wholeMask = (mask?: tf.Tensor): tf.Tensor => tf.cast(mask ?? tf.fill([1, tokens], 1), 'float32');
    const tensorsOf = (texts: readonly string[]): ConditionTensors =>
      tf.tidy(() => ({
        [name]: rowsOf(encoded.sequence, texts),
        [maskOf(name)]: this.config.attendsToPadding ? wholeMask() : rowsOf(encoded.mask, texts),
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

  dispose(): void {
    this.encoder?.dispose();
    this.packed = undefined;
  }

  /** How many rows the network gets for each of `texts`. */
  #tokensFor(encoder: TextEncoder, texts: readonly string[]): number {
    const { maxTokens, attendsToPadding } = this.config;
    let longest = 1;
    for (const text of texts) {
      const count = encoder.countTokens(text);
      longest = Math.max(longest, count);
      if (encoder.hasUnknownTokens?.(text))
        warn(
          `The text encoder does not know some characters of ${JSON.stringify(text.slice(0, 80))}, and cannot read them.`,
        );
      if (count > maxTokens)
        warn(
          `The prompt ${JSON.stringify(`${text.slice(0, 40)}…`)} has ${count} tokens, and the model reads only the first ${maxTokens}.`,
        );
    }
    return attendsToPadding ? maxTokens : Math.min(longest, maxTokens);
  }
}

export const text: Conditioner<typeof conditionSchemas.text> = {
  type: 'text',
  schema: conditionSchemas.text,
  build: ({ width, encoder }, { name }) => new TextCondition(name, width, encoder),
};

import { FrozenTensor } from '@langevin/backend/internal';
import { fields, InputError, parseOptions, section, type TextEncoderConfig } from '@langevin/config';
import { frozenModule, type Module, type TextEncoder } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import {
  type Computation,
  hiddenStatesOf,
  layersToRead,
  longestOf,
  maskOf,
  type Token,
} from './hidden-states.js';
import { packEncoder } from './pack.js';
import { PromptReader } from './prompt-reader.js';
import type { TextTokenizer } from './tokenizer.js';
import { joinWindows, windowsOf } from './weighted-prompts.js';

type EncodeOptions = NonNullable<Parameters<TextEncoder['encode']>[1]>;
type Encoded = Awaited<ReturnType<TextEncoder['encode']>>;

/** What an encoder shares with its clones, besides the frozen tensors. */
interface Parts extends Computation {
  readonly tokenizer: TextTokenizer;
  readonly pooledWidth?: number;
  /** It reads all the weights, the first time. */
  fingerprint(): string;
  /** Of the config and the tokenizer, by file name. */
  readonly texts: Record<string, string>;
  /** Not so if it is a part of a model's single file, in which its name would not find it again. */
  readonly hasOwnFiles: boolean;
}

/** Tokens in one run of the network, which bounds its memory. */
const BATCH_TOKENS = 1024;

export class FrozenEncoder implements TextEncoder {
  readonly config: TextEncoderConfig;
  readonly width: number;
  /** Of CLIP's pooled output, if the encoder has the projection for it. */
  readonly pooledWidth: number | undefined;
  #held: Parts | undefined;

  constructor(
    /** The config without its fingerprint. */
    readonly settings: TextEncoderConfig,
    readonly module: Module,
    parts: Parts,
  ) {
    this.width = parts.network.tokenTable.shape[1] * (settings.hiddenStates?.length ?? 1);
    this.pooledWidth = parts.pooledWidth;
    this.config = Object.freeze({
      ...settings,
      get fingerprint() {
        return parts.fingerprint();
      },
    });
    this.#held = parts;
    parts.tokenTable.bytes.retain?.();
  }

  get #parts(): Parts {
    if (!this.#held) throw new InputError('The text encoder has been disposed.');
    return this.#held;
  }

  #reader(inversions: EncodeOptions['inversions']): PromptReader {
    const { tokenizer, network } = this.#parts;
    return new PromptReader(tokenizer, network.tokenTable.shape[1], this.settings.chat, inversions);
  }

  countTokens(text: string, inversions?: EncodeOptions['inversions']): number {
    return this.#reader(inversions).tokensOf(parseOptions(z.string(), text, 'text')).length;
  }

  countWindows(text: string, tokens: number, inversions?: EncodeOptions['inversions']): number {
    return windowsOf(text, this.#reader(inversions), tokens).length;
  }

  hasUnknownTokens(text: string): boolean {
    const { idsOf, unknownId } = this.#parts.tokenizer;
    return unknownId !== undefined && idsOf(text).includes(unknownId);
  }

  async encode(texts: readonly string[], options: EncodeOptions = {}): Promise<Encoded> {
    const { maxTokens } = this.settings;
    const schema = section({
      tokens: z
        .int()
        .min(this.settings.chat ? 1 : this.countTokens('') || 1)
        .max(maxTokens)
        .optional(),
      signal: fields.signal,
      pooled: z.boolean().optional(),
      clipSkip: fields.count.optional(),
      inversions: z.custom<EncodeOptions['inversions']>().optional(),
      windows: z.array(fields.count).optional(),
    });
    const { tokens: asked, inversions, windows, ...rest } = parseOptions(schema, options);
    const given = parseOptions(z.array(z.string()).min(1), texts, 'texts');
    const reader = this.#reader(inversions);
    if (!windows) {
      const whole = given.map((text) => reader.tokensOf(text));
      const tokens = asked ?? Math.min(maxTokens, longestOf(whole));
      const rows = whole.map((row) => reader.cut(row, tokens));
      const encoded = await this.#run(rows, tokens, rest);
      return {
        ...encoded,
        mask: maskOf(
          rows.map((row) => row.length),
          tokens,
        ),
      };
    }
    const tokens = asked ?? maxTokens;
    const byText = given.map((text, index) => windowsOf(text, reader, tokens, windows[index]));
    const encoded = await this.#run(
      byText.flat().map((window) => window.tokens),
      tokens,
      rest,
    );
    try {
      return await joinWindows(encoded, byText, Boolean(this.settings.attendsToPadding));
    } finally {
      tf.dispose(encoded);
    }
  }

  async #run(
    rows: readonly Token[][],
    tokens: number,
    { pooled: isPooled = false, clipSkip, signal }: EncodeOptions,
  ): Promise<Omit<Encoded, 'mask'>> {
    const parts = this.#parts;
    const { network, projection } = parts;
    const { hiddenStates, attendsToPadding, name } = this.settings;
    if (isPooled && !projection)
      throw new InputError(`The text encoder ${name} has no text_projection, which the pooled output needs.`);
    // An encoder's padding rows mean nothing, but a language model's sum up the text before them.
    const keepsPadding = network.keepsPadding || Boolean(attendsToPadding && parts.tokenizer.decoder);
    const reading = { ...layersToRead(network, hiddenStates, clipSkip), keepsPadding, isPooled, tokens };
    const batchSize = Math.ceil(BATCH_TOKENS / (keepsPadding ? tokens : longestOf(rows)));
    // A handle of its own, since the module may get adapters or be disposed between two layers.
    const weights = this.module.samplingWeights.clone();
    const batches: Omit<Encoded, 'mask'>[] = [];
    try {
      const pass = weights.pass({ time: [] });
      for (let first = 0; first < rows.length; first += batchSize)
        batches.push(
          await hiddenStatesOf(parts, rows.slice(first, first + batchSize), reading, pass, signal),
        );
      return {
        sequence: tf.concat(batches.map(({ sequence }) => sequence)),
        ...(isPooled && { pooled: tf.concat(batches.flatMap(({ pooled }) => pooled ?? [])) }),
      };
    } finally {
      tf.dispose(batches);
      weights.dispose();
    }
  }

  /** Adapters that this one has are merged into the clone's weights. */
  clone(changes: Partial<TextEncoderConfig> = {}): FrozenEncoder {
    const parts = this.#parts;
    const { parameters, samplingWeights: weights } = this.module;
    const module = frozenModule(
      this.module.name,
      parameters,
      ({ name }) => weights.shareable(name) ?? new FrozenTensor(weights.merged(name)),
    );
    module.hasMergedAdapters = this.module.hasAdapters || this.module.hasMergedAdapters;
    const settings = Object.entries({ ...this.settings, ...changes }).filter(
      ([, value]) => value !== undefined,
    );
    return new FrozenEncoder(Object.fromEntries(settings) as TextEncoderConfig, module, parts);
  }

  unload(): void {
    if (this.#held) for (const tensor of this.module.weights.frozenTensors) tensor.unload();
  }

  get hasOwnFiles(): boolean {
    return this.#parts.hasOwnFiles;
  }

  /** For a checkpoint to hold. */
  pack(): ReturnType<typeof packEncoder> {
    return packEncoder(this.module, this.#parts);
  }

  dispose(): void {
    this.module.dispose();
    this.#held?.tokenTable.bytes.release?.();
    this.#held = undefined;
  }
}

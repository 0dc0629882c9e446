import { type TextEncoderConfig, withoutCredentials } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import type { Module } from '../weights/module.js';

/** A word that stands for vectors of its own (Gal et al. 2023). `loadTextualInversion` of `@langevin/diffusers` reads one. */
export interface TextualInversion {
  readonly word: string;
  /** For each of the model's text encoders, the vectors that take the word's place. */
  readonly vectors: readonly (readonly Float32Array[])[];
}

/** The vectors of textual inversions for one encoder, by their words. */
export type Inversions = ReadonlyMap<string, readonly Float32Array[]>;

interface EncodeOptions {
  tokens?: number;
  signal?: AbortSignal;
  /** Also gives CLIP's projected summary of each text, as `pooled`. */
  pooled?: boolean;
  clipSkip?: number;
  inversions?: Inversions;
  /** Reads each text as a weighted prompt, in at least this many windows of `tokens`. */
  windows?: readonly number[];
}

/** A frozen network from texts to tokens. `loadTextEncoder` of `@langevin/text` makes one. */
export interface TextEncoder {
  /** For the `textEncoder` of a model's config. The first look at its `fingerprint` reads all the weights. */
  readonly config: TextEncoderConfig;
  /** Of one token. */
  readonly width: number;
  readonly module: Module;
  /** With the start and end tokens, and before the cut to `tokens`. */
  countTokens(text: string, inversions?: Inversions): number;
  /** How many windows of `tokens` a weighted prompt fills. An encoder without this takes only `tokens` and `signal`. */
  countWindows?(text: string, tokens: number, inversions?: Inversions): number;
  /** Whether the vocabulary lacks some of the text, which the encoder then cannot tell from other such text. */
  hasUnknownTokens?(text: string): boolean;
  /**
   * `sequence` is [texts, tokens, width], and `mask` is [texts, tokens] with 0 for padding. Each text is cut or padded to
   * `tokens`, by default the length of the longest within `config.maxTokens`. A cut text keeps its end token.
   */
  encode(
    texts: readonly string[],
    options?: EncodeOptions,
  ): Promise<{ sequence: Tensor; mask: Tensor; pooled?: Tensor }>;
  /**
   * An encoder on the same weights that outlives this one. Adapters put on either leave the other alone.
   * A model passes `changes` to the clone's config, which say how that model reads its prompts.
   */
  clone(changes?: Partial<TextEncoderConfig>): TextEncoder;
  /** Frees the memory of the weights, until the next `encode` reads them again. */
  unload?(): void;
  dispose(): void;
}

export const describeEncoder = ({ name, subfolder, revision }: TextEncoderConfig): string =>
  `${withoutCredentials(name)}${subfolder ? `/${subfolder}` : ''}${revision ? ` at ${revision.slice(0, 12)}` : ''}`;

/** `a` takes any encoder if it has no fingerprint, and any with its vocabulary if its tokenizer has none. */
export const isSameEncoder = (a: TextEncoderConfig, b: TextEncoderConfig): boolean =>
  (a.fingerprint === undefined || a.fingerprint === b.fingerprint) &&
  (!a.tokenizerFingerprint || !b.tokenizerFingerprint || a.tokenizerFingerprint === b.tokenizerFingerprint);

/** Whether LoRA adapters are on the encoder, or merged into it. */
export const isAdapted = (encoder: TextEncoder | undefined): boolean =>
  Boolean(encoder?.module.hasAdapters || encoder?.module.hasMergedAdapters);

/** The file that each loaded model came from. An encoder that is not where the model says is looked for near it. */
export const checkpointFiles = new WeakMap<object, string>();

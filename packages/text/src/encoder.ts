import type { Pass } from '@langevin/backbones';
import { yieldToEventLoop } from '@langevin/backend';
import { FrozenTensor, readStored, type StoredWeight } from '@langevin/backend/internal';
import { fields, InputError, parseOptions, section, type TextEncoderConfig } from '@langevin/config';
import { frozenModule, type Module, type TextEncoder } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import type { Network } from './networks/network.js';
import { packEncoder } from './pack.js';
import type { TextTokenizer } from './tokenizer.js';

/** What an encoder shares with its clones, besides the frozen tensors. */
interface Parts {
  readonly network: Network;
  readonly tokenizer: TextTokenizer;
  /** A call reads a few rows of tens of thousands, so the table stays in its file. */
  readonly tokenTable: StoredWeight;
  /** It reads all the weights, the first time. */
  fingerprint(): string;
  /** Of the config and the tokenizer, by file name. */
  readonly texts: Record<string, string>;
}

/** Tokens in one run of the network, which bounds its memory. */
const BATCH_TOKENS = 1024;
/** Lengths are rounded up to a multiple of this, since a GPU compiles kernels for each. */
const LENGTH_STEP = 8;

const padded = (row: readonly number[], length: number, padding: number): number[] =>
  Array.from({ length }, (_, index) => row[index] ?? padding);

const longestOf = (texts: readonly number[][]): number =>
  texts.reduce((longest, ids) => Math.max(longest, ids.length), 0);

function maskOf(texts: readonly number[][], tokens: number): tf.Tensor {
  const mask = new Float32Array(texts.length * tokens);
  for (const [row, { length }] of texts.entries()) mask.fill(1, row * tokens, row * tokens + length);
  return tf.tensor(mask, [texts.length, tokens]);
}

/** These rows of a table, one after another. */
function rowsOf(table: StoredWeight, ids: readonly number[]): Float32Array {
  const [, width] = table.shape;
  const read = new Map([...new Set(ids)].map((id) => [id, readStored(table, id * width, width)]));
  const rows = new Float32Array(ids.length * width);
  for (const [row, id] of ids.entries()) rows.set(read.get(id) as Float32Array, row * width);
  return rows;
}

/** [texts, tokens, width]. Masked padding is not computed, so a large `tokens` costs little. */
async function encodeBatch(
  { network, tokenizer, tokenTable }: Parts,
  texts: readonly number[][],
  tokens: number,
  pass: Pass,
  signal?: AbortSignal,
): Promise<tf.Tensor> {
  const width = network.tokenTable.shape[1];
  const length = network.keepsPadding
    ? tokens
    : Math.min(tokens, LENGTH_STEP * Math.ceil(longestOf(texts) / LENGTH_STEP));
  const ids = texts.flatMap((row) => padded(row, length, tokenizer.padId));
  const embedded = rowsOf(tokenTable, ids);
  const context = tf.tidy(() => ({ mask: maskOf(texts, length), bias: network.scoreBias?.(length, pass) }));
  let x = tf.tensor(embedded, [texts.length, length, width]);
  try {
    for (const stage of network.stages) {
      await yieldToEventLoop(signal);
      const input = x;
      x = tf.tidy(() => stage(input, pass, context));
      input.dispose();
    }
    return tf.tidy(() => {
      if (network.keepsPadding) return tf.clone(x);
      const rows = tf.mul(x, tf.reshape(context.mask, [texts.length, length, 1]));
      return length < tokens ? tf.concat([rows, tf.zeros([texts.length, tokens - length, width])], 1) : rows;
    });
  } finally {
    tf.dispose([x, context]);
  }
}

export class FrozenEncoder implements TextEncoder {
  readonly config: TextEncoderConfig;
  readonly width: number;
  #held: Parts | undefined;

  constructor(
    /** The config without its fingerprint. */
    readonly settings: TextEncoderConfig,
    readonly module: Module,
    parts: Parts,
  ) {
    this.width = parts.network.tokenTable.shape[1];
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

  countTokens(text: string): number {
    return this.#parts.tokenizer.idsOf(parseOptions(z.string(), text, 'text')).length;
  }

  hasUnknownTokens(text: string): boolean {
    const { idsOf, unknownId } = this.#parts.tokenizer;
    return unknownId !== undefined && idsOf(text).includes(unknownId);
  }

  async encode(
    texts: readonly string[],
    options: { tokens?: number; signal?: AbortSignal } = {},
  ): Promise<{ sequence: tf.Tensor; mask: tf.Tensor }> {
    const parts = this.#parts;
    const { maxTokens } = this.config;
    const schema = section({
      tokens: z.int().min(this.countTokens('')).max(maxTokens).optional(),
      signal: fields.signal,
    });
    const { signal, tokens: asked } = parseOptions(schema, options);
    const whole = parseOptions(z.array(z.string()).min(1), texts, 'texts').map(parts.tokenizer.idsOf);
    const tokens = asked ?? Math.min(maxTokens, longestOf(whole));
    const cut = whole.map((ids) =>
      ids.length > tokens ? [...ids.slice(0, tokens - 1), ...ids.slice(-1)] : ids,
    );
    const batchSize = Math.ceil(BATCH_TOKENS / (parts.network.keepsPadding ? tokens : longestOf(cut)));
    // A handle of its own, since the module may get adapters or be disposed between two layers.
    const weights = this.module.samplingWeights.clone();
    const batches: tf.Tensor[] = [];
    try {
      const pass = weights.pass({ time: [] });
      for (let first = 0; first < cut.length; first += batchSize)
        batches.push(await encodeBatch(parts, cut.slice(first, first + batchSize), tokens, pass, signal));
      return { sequence: tf.concat(batches), mask: maskOf(cut, tokens) };
    } finally {
      tf.dispose(batches);
      weights.dispose();
    }
  }

  /** Adapters that this one has are merged into the clone's weights. */
  clone(changes: Partial<TextEncoderConfig> = {}): TextEncoder {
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
    if (this.#held) for (const tensor of this.module.weights.layout.frozen.values()) tensor.unload();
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

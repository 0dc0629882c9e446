// One run of an encoder's network over rows of token ids.
import type { Layer, Pass } from '@langevin/backbones';
import { joinChannels, yieldToEventLoop } from '@langevin/backend';
import { readStored, type StoredWeight } from '@langevin/backend/internal';
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Context, Network, Stage } from './networks/network.js';

/** An id of the vocabulary, or the vector of a textual inversion in its place. */
export type Token = number | Float32Array;

export interface Computation {
  readonly network: Network;
  /** A call reads a few rows of tens of thousands, so the table stays in its file. */
  readonly tokenTable: StoredWeight;
  readonly padId: number;
  /** From the state of CLIP's last token to its pooled output, if the encoder has that layer. */
  readonly projection?: Layer;
}

/** What to take from the network. */
export interface Reading {
  /** The hidden states to join, from 0 up. Without them, the final norm of the state after `depth` layers. */
  readonly states?: readonly number[];
  readonly depth: number;
  readonly keepsPadding: boolean;
  readonly isPooled: boolean;
}

/** Lengths are rounded up to a multiple of this, since a GPU compiles kernels for each. */
const LENGTH_STEP = 8;

export const longestOf = (rows: readonly (readonly Token[])[]): number =>
  rows.reduce((longest, row) => Math.max(longest, row.length), 1);

/** Counts `hiddenStates` from 0 up. `clipSkip` 1 is CLIP's last layer, and 2 the one before. */
export function layersToRead(
  { layers: { length }, clip }: Network,
  hiddenStates: readonly number[] | undefined,
  clipSkip?: number,
): Pick<Reading, 'states' | 'depth'> {
  if (clipSkip && !clip)
    throw new InputError("Clip skip has an effect only on CLIP, and the model's text encoder is another.");
  if (clipSkip && clipSkip > length)
    throw new InputError(`Clip skip is ${clipSkip}, but the text encoder has only ${length} layers.`);
  if (!hiddenStates) return { depth: length + 1 - (clipSkip ?? 1) };
  const asked = clipSkip ? hiddenStates.map(() => -clipSkip) : hiddenStates;
  const states = asked.map((state) => (state < 0 ? length + 1 + state : state));
  if (states.some((state) => state < 0 || state > length))
    throw new InputError(
      `The model reads the hidden states ${asked.join(', ')}, but its text encoder has only ${length} layers.`,
    );
  return { states, depth: length };
}

export function maskOf(lengths: readonly number[], tokens: number): tf.Tensor {
  const mask = new Float32Array(lengths.length * tokens);
  for (const [row, length] of lengths.entries()) mask.fill(1, row * tokens, row * tokens + length);
  return tf.tensor(mask, [lengths.length, tokens]);
}

function embedded({ tokenTable, padId }: Computation, rows: readonly Token[][], length: number): tf.Tensor {
  const [, width] = tokenTable.shape;
  const read = new Map<Token, Float32Array>();
  const values = new Float32Array(rows.length * length * width);
  for (let place = 0; place < rows.length * length; place++) {
    const token = rows[Math.floor(place / length)][place % length] ?? padId;
    if (!read.has(token))
      read.set(token, typeof token === 'number' ? readStored(tokenTable, token * width, width) : token);
    values.set(read.get(token) as Float32Array, place * width);
  }
  return tf.tensor(values, [rows.length, length, width]);
}

/** Each row's final state at the token that sums it up. */
function summaries({ network }: Computation, rows: readonly Token[][], final: tf.Tensor): tf.Tensor {
  const picked = rows.map((row, index) => {
    const at = network.clip?.pooledAt(row.map((token) => (typeof token === 'number' ? token : -1)));
    return tf.slice(final, [index, at as number, 0], [1, 1, -1]);
  });
  return tf.reshape(tf.concat(picked), [rows.length, -1]);
}

/** `sequence` is [rows, tokens, width]. Neither masked padding nor a layer that nothing reads is computed. */
export async function hiddenStatesOf(
  computation: Computation,
  rows: readonly Token[][],
  { states, depth, keepsPadding, isPooled, tokens }: Reading & { tokens: number },
  pass: Pass,
  signal?: AbortSignal,
): Promise<{ sequence: tf.Tensor; pooled?: tf.Tensor }> {
  const { network, projection } = computation;
  const length = keepsPadding
    ? tokens
    : Math.min(tokens, LENGTH_STEP * Math.ceil(longestOf(rows) / LENGTH_STEP));
  const lengths = rows.map((row) => row.length);
  const context: Context = tf.tidy(() => ({
    mask: maskOf(lengths, length),
    ...network.positions?.(length, pass),
  }));
  const kept: tf.Tensor[] = [];
  let x = embedded(computation, rows, length);
  const advance = (stage?: Stage): void => {
    const input = x;
    x = tf.tidy(() => stage?.(input, pass, context) ?? tf.clone(input));
    input.dispose();
  };
  try {
    const last = states && !isPooled ? Math.max(...states) : depth;
    for (const [state, stage] of [network.embed, ...network.layers.slice(0, last)].entries()) {
      await yieldToEventLoop(signal);
      advance(stage);
      const isRead = states?.includes(state);
      if (isRead && network.clip) kept[state] = tf.clone(x);
      if (state === depth) advance(network.finalNorm);
      if (isRead) kept[state] ??= tf.clone(x);
    }
    return tf.tidy(() => {
      const joined = states?.map((state) => kept[state]).reduce((a, b) => joinChannels(a, b)) ?? x;
      const pooled = isPooled && projection && { pooled: projection(summaries(computation, rows, x), pass) };
      if (keepsPadding) return { sequence: tf.clone(joined), ...pooled };
      const masked = tf.mul(joined, tf.reshape(context.mask, [rows.length, length, 1]));
      const rest = masked.shape.with(1, tokens - length);
      return { sequence: length < tokens ? tf.concat([masked, tf.zeros(rest)], 1) : masked, ...pooled };
    });
  } finally {
    tf.dispose([x, kept, context]);
  }
}

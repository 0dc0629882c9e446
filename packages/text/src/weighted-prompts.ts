// Prompts with weights, as in "a (red:1.3) fox", and of any length: each window of tokens is encoded by itself.
import { InputError } from '@langevin/config';
import * as tf from '@tensorflow/tfjs-core';
import type { Token } from './hidden-states.js';
import type { PromptReader } from './prompt-reader.js';

/** A piece of text and its weight, or `null` for the word BREAK. */
type Phrase = { text: string; weight: number } | null;

interface Window {
  tokens: Token[];
  weights: number[];
}

const BRACKET_WEIGHTS: Record<string, number> = { '(': 1.1, '[': 1 / 1.1 };
const OPENING: Record<string, string> = { ')': '(', ']': '[' };
const SYNTAX = /\\([()[\]\\])|:\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*\)|\bBREAK\b|./gsu;
/** A full window gives the next one what follows its last comma, if that is no more than this many tokens. */
const COMMA_REACH = 20;
const MAX_WINDOWS = 32;
const MAX_CHARACTERS = 2 ** 16;
const MAX_WEIGHT = 100;

/** Brackets multiply the weight of all within them. One that is left open reaches the end, and a stray closing one is text. */
export function phrasesOf(prompt: string): Phrase[] {
  const pieces: Phrase[] = [];
  const open: Record<string, number[]> = { '(': [], '[': [] };
  const close = (bracket: string, weight = BRACKET_WEIGHTS[bracket]): void => {
    for (const piece of pieces.slice(open[bracket].pop())) if (piece) piece.weight *= weight;
  };
  for (const [whole, escaped, weight] of prompt.matchAll(SYNTAX)) {
    const closes = escaped ? undefined : OPENING[whole.slice(-1)];
    if (whole === 'BREAK') pieces.push(null);
    else if (whole in BRACKET_WEIGHTS) open[whole].push(pieces.length);
    else if (closes && open[closes].length > 0) close(closes, weight ? Number(weight) : undefined);
    else pieces.push({ text: escaped ?? whole, weight: 1 });
  }
  for (const bracket of Object.keys(open)) while (open[bracket].length > 0) close(bracket);

  const phrases: Phrase[] = [];
  for (const piece of pieces) {
    const last = phrases.at(-1);
    if (piece && last?.weight === piece.weight) last.text += piece.text;
    else phrases.push(piece);
  }
  return phrases;
}

/** At least `least` windows of up to `length` tokens, each with its start and end token. */
export function windowsOf(prompt: string, reader: PromptReader, length: number, least = 1): Window[] {
  const refuse = (fault: string): never => {
    throw new InputError(`The weighted prompt ${JSON.stringify(`${prompt.slice(0, 40)}…`)} ${fault}.`);
  };
  if (reader.tokenizer.decoder)
    throw new InputError(
      'The model reads its prompts with a language model, which takes no weights. Leave out --weighted-prompts, and say it in words.',
    );
  if (prompt.length > MAX_CHARACTERS) refuse(`is over the limit of ${MAX_CHARACTERS} characters`);
  const [start, end] = reader.frame;
  const room = length - start.length - end.length;
  const comma = reader.bodyOf(',').at(-1);
  const bodies: (readonly [Token, number])[][] = [[]];
  for (const phrase of phrasesOf(prompt)) {
    if (!phrase) bodies.push([]);
    else if (Math.abs(phrase.weight) > MAX_WEIGHT) refuse(`has a weight above the limit of ${MAX_WEIGHT}`);
    for (const token of phrase ? reader.bodyOf(phrase.text) : []) {
      const body = bodies[bodies.length - 1];
      if (body.length >= room) {
        const after = body.findLastIndex(([each]) => each === comma) + 1;
        bodies.push(after > 0 && room - after < COMMA_REACH && token !== comma ? body.splice(after) : []);
      }
      bodies[bodies.length - 1].push([token, phrase?.weight ?? 1]);
    }
  }
  if (bodies.length > MAX_WINDOWS) refuse(`is over the limit of ${MAX_WINDOWS} windows of ${room} tokens`);
  while (bodies.length < least) bodies.push([]);
  return bodies.map((body) => ({
    tokens: [...start, ...body.map(([token]) => token), ...end],
    weights: [...start.map(() => 1), ...body.map(([, weight]) => weight)],
  }));
}

/**
 * Multiplies each row by its weight, and then all by Σ|m| / Σ|w·m| for the rows' means m. That gives the window its mean
 * back where those have one sign, and stays bounded where they cancel.
 */
function applyWeights(rows: Float32Array, width: number, weights: readonly number[]): void {
  if (weights.every((weight) => weight === 1)) return;
  let [before, after] = [0, 0];
  for (let row = 0; row < rows.length / width; row++) {
    const sum = Math.abs(
      rows.subarray(row * width, (row + 1) * width).reduce((total, value) => total + value, 0),
    );
    before += sum;
    after += Math.abs(weights[row] ?? 1) * sum;
  }
  const gain = after > 0 ? before / after : 1;
  for (let index = 0; index < rows.length; index++)
    rows[index] *= gain * (weights[Math.floor(index / width)] ?? 1);
}

/** Puts each text's encoded windows in a row. The mask hides the windows that only longer texts have. */
export async function joinWindows(
  { sequence, pooled }: { sequence: tf.Tensor; pooled?: tf.Tensor },
  byText: readonly Window[][],
  attendsToPadding: boolean,
): Promise<{ sequence: tf.Tensor; mask: tf.Tensor; pooled?: tf.Tensor }> {
  const [, length, width] = sequence.shape as number[];
  const encoded = await sequence.data<'float32'>();
  const tokens = length * Math.max(...byText.map((windows) => windows.length));
  const [values, mask] = [width, 1].map((each) => new Float32Array(byText.length * tokens * each));
  const firsts: number[] = [];
  let source = 0;
  for (const [text, windows] of byText.entries()) {
    firsts.push(source);
    for (const [index, window] of windows.entries()) {
      const rows = encoded.slice(source * length * width, ++source * length * width);
      const place = text * tokens + index * length;
      applyWeights(rows, width, window.weights);
      values.set(rows, place * width);
      mask.fill(1, place, place + (attendsToPadding ? length : window.tokens.length));
    }
  }
  return tf.tidy(() => ({
    sequence: tf.tensor(values, [byText.length, tokens, width]),
    mask: tf.tensor(mask, [byText.length, tokens]),
    ...(pooled && { pooled: tf.concat(firsts.map((first) => tf.slice(pooled, first, 1))) }),
  }));
}

// From a dataset's captions to the sequences that a model is conditioned on.
import { yieldToEventLoop } from '@langevin/backend';
import { narrowToHalves } from '@langevin/backend/internal';
import { fromFloat16 } from '@langevin/backend/kernels';
import { fields, InputError, parseOptions, section, type TextEncoderConfig, warn } from '@langevin/config';
import type { Tensor } from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { type Dataset, datasetField, fingerprintOf, type Samples } from '../datasets/dataset.js';
import { counted, type Warn } from '../warnings.js';
import { type Spill, TokenStore } from './token-store.js';

/** What `encodeCaptions` needs of an encoder from `loadTextEncoder`. */
export interface CaptionEncoder {
  readonly config: TextEncoderConfig;
  readonly width: number;
  countTokens(text: string): number;
  hasUnknownTokens?(text: string): boolean;
  encode(
    texts: readonly string[],
    options: { tokens: number; signal?: AbortSignal },
  ): Promise<{ sequence: Tensor; mask: Tensor }>;
  unload?(): void;
}

export interface EncodeCaptionsOptions {
  /** The most bytes of encoded tokens to hold in memory, by default 512 MiB. A value takes two. */
  cacheBytes?: number;
  /** Called with a line that names the captions that are cut. By default it warns on the console. */
  onWarning?: (message: string) => void;
  signal?: AbortSignal;
  /** It counts distinct captions. */
  onProgress?: (progress: { step: number; steps: number }) => void;
}

const schema = section({
  cacheBytes: z
    .number()
    .min(0)
    .default(2 ** 29),
  onWarning: fields.callback<Warn>(),
  signal: fields.signal,
  onProgress: fields.callback<(progress: { step: number; steps: number }) => void>(),
});

const encoderField = fields.objectWith('encode', 'a text encoder, as from loadTextEncoder');

const TOKENS_A_CALL = 1024;

/** The tokens of each distinct caption, once it is cut. Those that are cut or have unknown characters are counted and named. */
export async function measureCaptions(
  dataset: Dataset,
  encoder: CaptionEncoder,
  options: Pick<EncodeCaptionsOptions, 'onWarning' | 'signal'> = {},
): Promise<Map<string, number>> {
  parseOptions(datasetField, dataset, 'The data');
  parseOptions(encoderField, encoder, 'The encoder');
  const { onWarning = warn, signal } = parseOptions(schema.pick({ onWarning: true, signal: true }), options);
  const { captions, allCaptions = captions?.map((caption) => [caption]), names } = dataset;
  if (!allCaptions) throw new InputError('The data has no captions. Open it with the option `captions`.');
  const { maxTokens } = encoder.config;
  const lengths = new Map<string, number>();
  const unknown = new Set<string>();
  for (const caption of new Set(allCaptions.flat())) {
    if (lengths.size % 256 === 0) await yieldToEventLoop(signal);
    lengths.set(caption, encoder.countTokens(caption));
    if (encoder.hasUnknownTokens?.(caption)) unknown.add(caption);
  }
  const namesWhere = (holds: (caption: string) => boolean): string[] =>
    allCaptions.flatMap((own, index) => own.filter(holds).map(() => names?.[index] ?? `sample ${index}`));
  const cut = namesWhere((caption) => (lengths.get(caption) as number) > maxTokens);
  if (unknown.size > 0) {
    const unread = counted(
      'caption',
      namesWhere((caption) => unknown.has(caption)),
    );
    onWarning(`Some characters are outside the text encoder's vocabulary, in ${unread}.`);
  }
  if (cut.length > 0) onWarning(`Cut to the encoder's ${maxTokens} tokens: ${counted('caption', cut)}.`);
  return new Map([...lengths].map(([caption, length]) => [caption, Math.min(length, maxTokens)]));
}

/** Captions of one length go together, so that no call has padding to compute or to keep. */
function callsFor(lengths: ReadonlyMap<string, number>): { texts: string[]; tokens: number }[] {
  const calls: { texts: string[]; tokens: number }[] = [];
  for (const [text, tokens] of [...lengths].sort(([, a], [, b]) => a - b)) {
    const last = calls.at(-1);
    if (last?.tokens === tokens && (last.texts.length + 1) * tokens <= TOKENS_A_CALL) last.texts.push(text);
    else calls.push({ texts: [text], tokens });
  }
  return calls;
}

/** The rows, padded to the longest. The mask keeps a sample's result apart from the length of its batch. */
function padded(rows: readonly Uint16Array[], width: number, isMasked: boolean): Samples['condition'] {
  const tokens = rows.reduce((most, { length }) => Math.max(most, length / width), 0);
  const values = new Float32Array(rows.length * tokens * width);
  const mask = new Float32Array(rows.length * tokens);
  for (const [row, halves] of rows.entries()) {
    for (let index = 0; index < halves.length; index++)
      values[row * tokens * width + index] = fromFloat16(halves[index]);
    mask.fill(1, row * tokens, row * tokens + halves.length / width);
  }
  return {
    sequence: { values, shape: [rows.length, tokens, width] },
    ...(isMasked && { mask: { values: mask, shape: [rows.length, tokens] } }),
  };
}

export async function withEncodedCaptions(
  dataset: Dataset,
  encoder: CaptionEncoder,
  options: EncodeCaptionsOptions,
  openSpill?: () => Spill,
): Promise<Dataset> {
  const { cacheBytes, onWarning, signal, onProgress } = parseOptions(schema, options);
  if (dataset?.condition?.sequence) throw new InputError('The data has a sequence as its condition already.');
  const lengths = await measureCaptions(dataset, encoder, { onWarning, signal });
  const { config, width } = encoder;
  if (config.attendsToPadding) for (const caption of lengths.keys()) lengths.set(caption, config.maxTokens);

  const store = new TokenStore(cacheBytes, openSpill);
  try {
    let step = 0;
    for (const { texts, tokens } of callsFor(lengths)) {
      await yieldToEventLoop(signal);
      const { sequence, mask } = await encoder.encode(texts, { tokens, signal });
      mask.dispose();
      const values = await sequence.data<'float32'>().finally(() => sequence.dispose());
      const halves = narrowToHalves(values, 'float16');
      if (halves.some((half) => !Number.isFinite(fromFloat16(half))))
        throw new InputError(`The text encoder ${config.name} gives values that are not finite in 16 bits.`);
      for (const [row, text] of texts.entries())
        store.set(text, halves.slice(row * tokens * width, (row + 1) * tokens * width));
      step += texts.length;
      onProgress?.({ step, steps: lengths.size });
    }
  } catch (error) {
    store.dispose();
    throw error;
  } finally {
    encoder.unload?.();
  }

  return {
    ...dataset,
    condition: { ...dataset.condition, sequence: width },
    textEncoder: config,
    // Not of the values, which differ in their last bits from one backend to the next.
    fingerprint: fingerprintOf(dataset.fingerprint, `${config.fingerprint} ${config.maxTokens}`),
    async read(indices, keys) {
      const samples = await dataset.read(indices, keys);
      const captions = samples.captions ?? indices.map((index) => dataset.captions?.[index] as string);
      const rows = captions.map((caption) => store.get(caption));
      const condition = { ...samples.condition, ...padded(rows, width, !config.attendsToPadding) };
      return { ...samples, captions, condition };
    },
    dispose() {
      store.dispose();
      dataset.dispose();
    },
  };
}

/**
 * The dataset with its captions as the condition of a text-to-image model. Each distinct caption is encoded once, so
 * the encoder may be disposed of afterwards. Disposing of the result disposes of `dataset`.
 */
export const encodeCaptions = (
  dataset: Dataset,
  encoder: CaptionEncoder,
  options: EncodeCaptionsOptions = {},
): Promise<Dataset> => withEncodedCaptions(dataset, encoder, options);

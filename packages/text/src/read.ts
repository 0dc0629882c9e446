import { Scope } from '@langevin/backbones';
import { InputError } from '@langevin/config';
import { type Folder, readJson, WeightFiles } from '@langevin/hub';
import type { TextEncoder } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { FrozenEncoder } from './encoder.js';
import { fingerprintOf, tokenizerFingerprintOf } from './fingerprint.js';
import { bert } from './networks/bert.js';
import { clip } from './networks/clip.js';
import { parseConfigFile } from './networks/config-file.js';
import { t5 } from './networks/t5.js';
import { configText, recording } from './pack.js';
import { readTokenizer } from './tokenizer.js';
import { plainName, readWeights } from './weights.js';

const ARCHITECTURES = { t5, bert, clip };
const typeSchema = z.object({ model_type: z.enum(['t5', 'bert', 'clip', 'clip_text_model']) });

/** A pipeline keeps the tokenizer of `text_encoder_2` in `tokenizer_2`. */
const tokenizerPrefix = (prefix: string): string =>
  prefix.replace(/(?<=^|\/)text_encoder(?=(_\d+)?\/$)/, 'tokenizer');

/** The encoder in a folder that `@langevin/hub` has opened, in its `subfolder`, or in a pipeline. */
export async function readTextEncoder(
  folder: Folder,
  options: {
    subfolder?: string;
    variant?: string | readonly string[];
    inFloat16?: boolean;
    signal?: AbortSignal;
  } = {},
): Promise<TextEncoder> {
  const { subfolder, variant, inFloat16, signal } = options;
  if (!tf.getBackend()) throw new InputError('No backend is running. Call `await useBackend(wasm())` first.');
  const prefix = subfolder ? `${subfolder}/` : '';
  const where = `${folder.name}/${prefix}`;
  const json = await readJson(folder, `${prefix}config.json`);
  if (!json?.model_type && (await folder.read(`${prefix}model_index.json`)))
    return readTextEncoder(folder, { ...options, subfolder: `${prefix}text_encoder` });
  if (!json) throw new InputError(`${where} has no config.json of a text encoder.`);

  // diffusers takes the class from the pipeline, so an older config need not name its type.
  const implied = /(^|\/)text_encoder\/$/.test(prefix) && { model_type: 'clip_text_model' };
  const { model_type: type } = parseConfigFile(typeSchema, { ...implied, ...json }, `${where}config.json`);
  const family = type === 'clip_text_model' ? 'clip' : type;
  const scope = new Scope();
  const network = ARCHITECTURES[family](scope, json, `${where}config.json`);
  const texts = { 'config.json': configText({ ...json, model_type: type }) };
  const tokenizer = await readTokenizer(recording(folder, texts), tokenizerPrefix(prefix), family);
  const { vocabulary, padId } = tokenizer;
  const [rows] = network.tokenTable.shape;
  if (vocabulary.length > rows)
    throw new InputError(
      `The tokenizer of ${where} has ${vocabulary.length} tokens, but vocab_size is ${rows}.`,
    );

  const files = await WeightFiles.open(folder, prefix, {
    stem: 'model',
    variant,
    rename: plainName,
    inFloat16,
  });
  const { module, tokenTable, checksums } = await readWeights(
    files,
    scope.parameters,
    network.tokenTable,
    signal,
  );
  const config = Object.freeze({
    name: folder.location ?? folder.name,
    ...(subfolder && { subfolder }),
    ...(folder.revision && { revision: folder.revision }),
    // The ids of a capital letter show whether the tokenizer keeps case.
    fingerprint: fingerprintOf(network.settings, [vocabulary, padId, tokenizer.idsOf('A')], checksums),
    tokenizerFingerprint: tokenizerFingerprintOf(tokenizer),
    ...(inFloat16 && { inFloat16 }),
    maxTokens: network.maxTokens,
  });
  return new FrozenEncoder(config, module, { network, tokenizer, tokenTable, texts });
}

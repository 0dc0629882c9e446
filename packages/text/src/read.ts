import { layers, Scope } from '@langevin/backbones';
import { FrozenTensor, type StoredWeight } from '@langevin/backend/internal';
import { InputError, type Precision } from '@langevin/config';
import { type Folder, readJson, WeightFiles } from '@langevin/hub';
import { frozenModule, quantizeModule } from '@langevin/models';
import * as tf from '@tensorflow/tfjs-core';
import * as z from 'zod';
import { FrozenEncoder } from './encoder.js';
import { fingerprintOf, tokenizerFingerprintOf } from './fingerprint.js';
import { bert } from './networks/bert.js';
import { clip } from './networks/clip.js';
import { parseConfigFile } from './networks/config-file.js';
import { decoder } from './networks/decoder.js';
import { t5 } from './networks/t5.js';
import { configText, recording } from './pack.js';
import { readTokenizer } from './tokenizer.js';

const ARCHITECTURES = { t5, bert, clip, decoder };
const FAMILIES = {
  t5: 't5',
  bert: 'bert',
  clip: 'clip',
  clip_text_model: 'clip',
  qwen3: 'decoder',
  llama: 'decoder',
} as const;
const typeSchema = z.object({ model_type: z.enum(Object.keys(FAMILIES) as (keyof typeof FAMILIES)[]) });
const PROJECTION = 'text_projection';

/** Without the prefix of a model around the encoder, and with older or tied names replaced. */
const plainName = (name: string): string =>
  name
    .replace(/^(text_model|bert|model)\./, '')
    .replace(/LayerNorm\.gamma$/, 'LayerNorm.weight')
    .replace(/LayerNorm\.beta$/, 'LayerNorm.bias')
    .replace(/^encoder\.embed_tokens\./, 'shared.');

/** A pipeline keeps the tokenizer of `text_encoder_2` in `tokenizer_2`. */
const tokenizerPrefix = (prefix: string): string =>
  prefix.replace(/(?<=^|\/)text_encoder(?=(_\d+)?\/$)/, 'tokenizer');

/** The encoder in a folder that `@langevin/hub` has opened, in its `subfolder`, or in a pipeline. */
export async function readTextEncoder(
  folder: Folder,
  options: {
    subfolder?: string;
    variant?: string | readonly string[];
    weights?: Precision;
    signal?: AbortSignal;
    /** The weights and the fingerprint of an encoder that a checkpoint holds. */
    packed?: { files: WeightFiles; fingerprint?: string };
  } = {},
): Promise<FrozenEncoder> {
  const { subfolder, variant, weights, packed } = options;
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
  const family = FAMILIES[type];
  const scope = new Scope();
  const network = ARCHITECTURES[family](scope, json, `${where}config.json`);
  const texts = { 'config.json': configText({ ...json, model_type: type }) };
  const tokenizer = await readTokenizer(recording(folder, texts), tokenizerPrefix(prefix), family);
  const { vocabulary, padId } = tokenizer;
  const [rows, width] = network.tokenTable.shape;
  if (vocabulary.length > rows)
    throw new InputError(
      `The tokenizer of ${where} has ${vocabulary.length} tokens, but vocab_size is ${rows}.`,
    );

  const files =
    packed?.files ?? (await WeightFiles.open(folder, prefix, { stem: 'model', variant, rename: plainName }));
  const [pooledWidth] = (type === 'clip_text_model' && files.shapeOf(`${PROJECTION}.weight`)) || [];
  const projection = pooledWidth
    ? layers.linear(scope.child(PROJECTION), width, pooledWidth, { withoutBias: true, staysFloat: true })
    : undefined;
  const needed = [
    { ...network.tokenTable, isTable: true },
    ...scope.parameters.map((parameter) => ({ ...parameter, isTable: !parameter.isAdaptable })),
  ];
  files.check(needed, { isPart: true });
  const stored = new Map(needed.map((parameter) => [parameter.name, files.stored(parameter)]));
  const storedAs = (name: string): StoredWeight => stored.get(name) as StoredWeight;
  const module = frozenModule(
    'text_encoder',
    scope.parameters,
    ({ name }) => new FrozenTensor(storedAs(name)),
  );
  // It runs once for a prompt, so a quantised copy would only take memory from the network.
  await quantizeModule(module, 'the text encoder', { ...options, isSeldomUsed: true }).catch((error) => {
    module.dispose();
    throw error;
  });
  const holder = folder.holderOf?.(prefix) ?? folder;
  const config = {
    name: holder.location ?? holder.name,
    ...(subfolder && { subfolder }),
    ...(holder.revision && { revision: holder.revision }),
    tokenizerFingerprint: tokenizerFingerprintOf(tokenizer),
    ...(weights && { weights }),
    maxTokens: network.maxTokens,
  };
  let known = packed?.fingerprint;
  const fingerprint = (): string => {
    // The same encoder is published with and without its projection.
    const tensors = new Map([...stored].filter(([name]) => !name.startsWith(PROJECTION)));
    // The ids of a capital letter show whether the tokenizer keeps case.
    known ??= fingerprintOf(network.settings, [vocabulary, padId, tokenizer.idsOf('A')], tensors);
    return known;
  };
  const tokenTable = storedAs(network.tokenTable.name);
  return new FrozenEncoder(config, module, {
    network,
    tokenizer,
    tokenTable,
    padId,
    projection,
    pooledWidth,
    texts,
    fingerprint,
    hasOwnFiles: !holder.tensorsAt?.(prefix),
  });
}

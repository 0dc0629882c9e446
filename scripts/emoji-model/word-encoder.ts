// A text encoder small enough for a web page: a BERT with no layers, whose table holds MiniLM's meaning of each word.
import { normalNoise, randomKey } from '@langevin/backend';
import { type HostTensor, writeSafetensors } from '@langevin/files';
import { withFolder } from '@langevin/hub/node';
import { loadTextEncoder } from '@langevin/text/node';
import * as tf from '@tensorflow/tfjs-core';

const TEACHER = 'sentence-transformers/all-MiniLM-L6-v2';
const WIDTH = 64;
const MAX_TOKENS = 32;
/** A word that is less like any in the captions would mean nothing to the model. */
const LEAST_COSINE = 0.62;
const SPECIAL = ['[PAD]', '[UNK]', '[CLS]', '[SEP]', '[MASK]'];

const unit = <T extends tf.Tensor>(rows: T): T => tf.div(rows, tf.norm(rows, 2, 1, true));

/** The mean token of each word by itself, at length 1. */
async function meaningsOf(words: string[]): Promise<tf.Tensor2D> {
  const teacher = await loadTextEncoder(TEACHER);
  const parts: tf.Tensor2D[] = [];
  for (let first = 0; first < words.length; first += 1000) {
    const encoded = await teacher.encode(words.slice(first, first + 1000));
    parts.push(tf.tidy(() => unit(tf.sum<tf.Tensor2D>(encoded.sequence, 1))));
    tf.dispose(encoded);
  }
  teacher.dispose();
  return tf.concat(parts);
}

/** The WIDTH directions along which centred rows vary most, by orthogonal iteration. */
function principalAxes(rows: tf.Tensor2D): tf.Tensor2D {
  const covariance = tf.matMul(rows, rows, true);
  let axes = tf.reshape<tf.Rank.R2>(normalNoise([randomKey(0)], [WIDTH, rows.shape[1]]), [WIDTH, -1]);
  for (let round = 0; round < 12; round++)
    axes = tf.tidy(() => tf.linalg.gramSchmidt(tf.matMul<tf.Tensor2D>(axes, covariance)) as tf.Tensor2D);
  return axes;
}

async function teachersWords(): Promise<string[]> {
  const text = await withFolder(TEACHER, {}, async (folder) => {
    const file = await folder.read('vocab.txt');
    return new TextDecoder().decode(file?.subarray(0, file.length));
  });
  return text.split('\n').filter((word) => /^[a-z]{3,}$/.test(word));
}

function filesOf(words: string[], vectors: Float32Array): Map<string, Uint8Array> {
  const filled = (value: number, ...shape: number[]): HostTensor => ({
    shape,
    values: new Float32Array(shape.reduce((size, axis) => size * axis)).fill(value),
  });
  const vocabulary = [...SPECIAL, ...words];
  const table = filled(0, vocabulary.length, WIDTH);
  table.values.set(vectors, SPECIAL.length * WIDTH);
  const config = {
    model_type: 'bert',
    vocab_size: vocabulary.length,
    hidden_size: WIDTH,
    num_hidden_layers: 0,
    num_attention_heads: 1,
    max_position_embeddings: MAX_TOKENS,
    type_vocab_size: 1,
  };
  const weights = {
    'embeddings.word_embeddings.weight': table,
    'embeddings.position_embeddings.weight': filled(0, MAX_TOKENS, WIDTH),
    'embeddings.token_type_embeddings.weight': filled(0, 1, WIDTH),
    'embeddings.LayerNorm.weight': filled(1, WIDTH),
    'embeddings.LayerNorm.bias': filled(0, WIDTH),
  };
  return new Map([
    ['config.json', Buffer.from(`${JSON.stringify(config, null, 2)}\n`)],
    ['vocab.txt', Buffer.from(`${vocabulary.join('\n')}\n`)],
    ['model.safetensors', writeSafetensors(weights, { dtype: 'float16' })],
  ]);
}

/** The files of an encoder that knows the words of the captions, and those that are like them. */
export async function wordEncoderFor(captions: string[]): Promise<Map<string, Uint8Array>> {
  const used = new Set(captions.join(' ').match(/[a-z]+/g));
  const words = [...new Set([...used, ...(await teachersWords())])];
  const meanings = await meaningsOf(words);
  const known = tf.slice(meanings, 0, used.size);
  const cosines = await tf.max(tf.matMul(meanings, known, false, true), 1).data();
  const kept = [...words.keys()].filter((index) => cosines[index] >= LEAST_COSINE);
  const centre = tf.mean(known, 0);
  const axes = principalAxes(tf.sub(known, centre));
  const vectors = tf.matMul(tf.sub(tf.gather(meanings, kept), centre), axes, false, true);
  return filesOf(
    kept.map((index) => words[index]),
    await vectors.data<'float32'>(),
  );
}

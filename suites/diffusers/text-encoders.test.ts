import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { withFolder } from '@langevin/hub/node';
import { loadTextEncoder } from '@langevin/text/node';
import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { readTokenizer } from '../../packages/text/dist/tokenizer.js';
import { reference } from './reference.js';

const { folderOf, run, expected } = reference('text-encoders.py');
const texts = [
  'a photo of a cat!',
  '',
  "  It's the DOG's\tred,\n blue ball!!  ",
  'Crème brûlée, naïve cafe\u0301 in İstanbul',
  'a cat 🐈‍⬛ on 🇫🇷 ❤️',
  '猫の写真 고양이 кошка قطة',
  '1234 cats, 3.14 ½ ２ x²',
  'constructor __proto__ </s> [SEP] <|endoftext|> ﬁn',
  'ΟΔΟΣ 𠮷野家 a𠮷b',
  'the red dog is on a blue cat, '.repeat(70),
];
const encoders = {
  'T5 with gated GELU': { family: 't5', config: { feed_forward_proj: 'gated-gelu' }, tokens: 512 },
  'T5 with other buckets, in bfloat16': {
    family: 't5',
    config: { relative_attention_num_buckets: 12, relative_attention_max_distance: 20 },
    dtype: 'bfloat16',
    tokens: 33,
  },
  'BERT from vocab.txt': { family: 'bert', tokenizer: {}, tokens: 50 },
  'cased BERT': { family: 'bert', tokenizer: { do_lower_case: false }, tokens: 50 },
  'CLIP as in Stable Diffusion 1': { family: 'clip', pipeline: true, dtype: 'float16', tokens: 77 },
  'CLIP as in Stable Diffusion 2': {
    family: 'clip',
    pipeline: true,
    pad: '!',
    config: { hidden_act: 'gelu' },
    tokens: 77,
  },
  'a whole CLIPModel': { family: 'clip', tokens: 77 },
  't5-small': { family: 't5', published: 'google-t5/t5-small', tokens: 64 },
  'all-MiniLM-L6-v2': { family: 'bert', published: 'sentence-transformers/all-MiniLM-L6-v2', tokens: 64 },
};

beforeAll(async () => {
  await useBackend(wasm());
  run(Object.fromEntries(Object.entries(encoders).map(([name, job]) => [name, { ...job, texts }])));
});

test.each(Object.entries(encoders))("the token ids of %s are transformers'", async (name, job) => {
  const { idsOf } = await withFolder(job.published ?? folderOf(name), {}, (folder) =>
    readTokenizer(folder, job.pipeline ? 'tokenizer/' : '', job.family),
  );
  const ids = JSON.parse(readFileSync(join(folderOf(name), 'ids.json'), 'utf8'));
  expect(texts.map((text) => `${text.slice(0, 20)}: ${idsOf(text)}`)).toEqual(
    texts.map((text, index) => `${text.slice(0, 20)}: ${ids[index]}`),
  );
});

test.each(Object.entries(encoders))("the hidden states of %s are transformers'", async (name, job) => {
  const encoder = await loadTextEncoder(job.published ?? folderOf(name));
  const { sequence, mask } = await encoder.encode(texts, { tokens: job.tokens });
  expect(texts.map((text) => encoder.countTokens(text))).toEqual(expected(name, 'counts').arraySync());
  encoder.dispose();
  expect(mask.arraySync()).toEqual(expected(name, 'mask').arraySync());
  const difference = tf.max(tf.abs(tf.sub(sequence, expected(name, 'sequence')))).arraySync();
  console.log(`${name}: the largest difference is ${difference.toExponential(1)}`);
  expect(difference).toBeLessThan(1e-4);
});

// Trains the docs site's model, and writes it with its text encoder to docs/public/emoji:
// npm run emoji-model -- [--steps N] [--threads N] [--out FOLDER]
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { useBackend } from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import { fromTensors } from '@langevin/data';
import { encodeCaptions } from '@langevin/data/node';
import { createModel, saveModel } from '@langevin/models';
import { loadTextEncoder } from '@langevin/text/node';
import { DiffusionTrainer, recipe } from '@langevin/training';
import * as tf from '@tensorflow/tfjs-core';
import { listEmoji } from './emoji.js';
import { drawScenes, SIDE, wordsOf } from './scenes.js';
import { wordEncoderFor } from './word-encoder.js';

const SHIPPED = 'docs/public/emoji';
const { values } = parseArgs({
  options: {
    steps: { type: 'string', default: '12000' },
    threads: { type: 'string' },
    out: { type: 'string', default: SHIPPED },
  },
});
await useBackend(cpu({ threads: values.threads ? Number(values.threads) : undefined }));

const emoji = listEmoji();
const scenes = await drawScenes(emoji);
const captions = scenes.map(({ caption }) => caption);
const pixels = new Float32Array(scenes.length * SIDE * SIDE * 3);
for (const [index, scene] of scenes.entries()) pixels.set(scene.pixels, index * scene.pixels.length);
const pictures = await fromTensors(tf.tensor(pixels, [scenes.length, SIDE, SIDE, 3]), { captions });
console.log(`${scenes.length} pictures of ${emoji.length} emoji`);

const files = await wordEncoderFor(captions);
mkdirSync(join(values.out, 'words'), { recursive: true });
for (const [name, bytes] of files) writeFileSync(join(values.out, 'words', name), bytes);
writeFileSync(join(values.out, 'learnt.json'), `${JSON.stringify(wordsOf(emoji), null, 2)}\n`);
const encoder = await loadTextEncoder(files);
const data = await encodeCaptions(pictures, encoder);

const textEncoder = { ...encoder.config, name: `${SHIPPED}/words` };
const config = recipe(data, {
  model: { textEncoder, backbone: { pixelHeadDim: 16 } },
  fit: { steps: Number(values.steps) },
});
const model = createModel(config.model);
await new DiffusionTrainer(model, config.trainer).fit(data, {
  ...config.fit,
  onProgress: ({ step, steps }) => step % 500 === 0 && console.log(`step ${step} of ${steps}`),
});
const checkpoint = await saveModel(model, { samplingOnly: true, dtype: 'float16' });
writeFileSync(join(values.out, 'model.safetensors'), checkpoint);

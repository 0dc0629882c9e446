import { cpSync, existsSync, mkdirSync, renameSync } from 'node:fs';
import { dirname } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { readSafetensors } from '@langevin/files';
import sharp from 'sharp';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { tinyStableDiffusion } from '../../packages/diffusers/test/tiny-stable-diffusion.js';
import { tinyEncoder } from '../../packages/text/test/tiny.js';

const { path, read, write, writePairs, succeeds, refuses, tensor, rows } = workspace();
const TRAIN = 'train --backend wasm';
const NEW = `${TRAIN} --data sharp --text-encoder t5 --config text.yaml`;
const MARKUP = '<script>$(x)&\u202e\x1b[2J';
const losses = (run) => rows(run).map(({ loss }) => loss);
let said: string;

function writeAll(folder, files) {
  for (const [name, bytes] of files) {
    mkdirSync(dirname(path(`${folder}/${name}`)), { recursive: true });
    write(`${folder}/${name}`, bytes);
  }
}

beforeAll(async () => {
  await writePairs();
  const captionOf = (index) => [MARKUP, 'long '.repeat(9)][index] ?? ['dark', 'pale blue', 'a'][index % 3];
  for (let index = 0; index < 23; index++)
    write(`sharp/${String(index).padStart(5, '0')}.txt`, captionOf(index));
  writeAll('t5', tinyEncoder('t5'));
  writeAll('bert', tinyEncoder('bert'));
  write(
    'text.yaml',
    `model: { backbone: { hiddenDims: [4, 8] }, numInferenceSteps: 2 }
training: { batchSize: 3, steps: 4, previewEvery: 2, learningRateSchedule: constant, warmupSteps: 0, validationSize: 0 }`,
  );
  said = (await succeeds(`${NEW} --out run`)).stderr;
});

test('a run names what it leaves out or cuts, and shows its prompts as text', async () => {
  expect(said).toMatch('having no caption: 1 image (00023.png)');
  expect(said).toMatch('20 tokens: 1 caption (00001.png)');
  const sheet = String(read('run/samples.svg'));
  expect(sheet).toMatch('&#60;script&#62;$(x)&#38;� [2J');
  expect(sheet).toMatch(read('run/samples.png').toString('base64'));
  // An SVG that is not well formed cannot be drawn.
  await sharp(path('run/previews/step-000002.svg')).toBuffer();

  const { stdout, stderr } = await succeeds('preview --data sharp --text-encoder t5 --n 3 --out seen.png');
  expect(stdout).toBe(`0\t<script>$(x)&� [2J\n1\t${'long '.repeat(9).trim()}\n2\ta\n`);
  expect(stderr).toMatch('1 caption (00001.png)');
});

test('a run resumes exactly with no flag, and notices another encoder or caption', async () => {
  await succeeds(`${NEW} --out half --steps 2`);
  await refuses(
    `${TRAIN} --out half --resume --text-encoder bert`,
    /trained with the text encoder .*t5, and .*bert has other/,
  );
  cpSync(path('sharp'), path('edited'), { recursive: true });
  write('edited/00004.txt', 'pale red');
  await refuses(`${TRAIN} --out half --resume --data edited`, 'trained on other data');
  await succeeds(`${TRAIN} --out half --resume --steps 4`);
  expect(losses('half')).toEqual(losses('run'));
  expect(read('half/samples.png')).toEqual(read('run/samples.png'));
});

test('a text model samples, is judged, distils and is fine-tuned', async () => {
  await succeeds('sample run --backend wasm --prompt dark --n 2 --out x.safetensors');
  await refuses('interpolate run --from x.safetensors --to x.safetensors --out x.png', 'give --prompt');
  expect(tensor('x.safetensors').shape).toEqual([2, 8, 8, 3]);
  const { stdout } = await succeeds('eval run --backend wasm --n 4');
  expect(JSON.parse(stdout)).toHaveProperty('copyShare');
  await succeeds('distill run --backend wasm --to-steps 1 --from-steps 2 --steps-per-round 1 --out student');
  expect(existsSync(path('student/samples.svg'))).toBe(true);

  await refuses(`${TRAIN} --from run --data small --out never`, 'No image in small has a caption');
  renameSync(path('t5'), path('moved'));
  await succeeds(
    `${TRAIN} --from run --lora-rank 1 --text-encoder moved --data sharp --steps 1 --out tuned`,
  ).finally(() => renameSync(path('moved'), path('t5')));
});

test('a text model gains a condition, and keeps its prompts', async () => {
  await succeeds(`${TRAIN} --from run --data sharp --condition small --steps 1 --out gained`);
  await succeeds('sample gained --prompt dark --condition small/00003.png --n 1 --out gained.png');
  await refuses('sample gained --prompt dark --out never.png', 'needs the condition');
});

test('a run learns where its encoder has moved, even with no step left, and distill can be told too', async () => {
  cpSync(path('t5'), path('first/words'), { recursive: true });
  await succeeds(`${TRAIN} --data sharp --text-encoder first/words --config text.yaml --steps 1 --out lost`);
  renameSync(path('first'), path('second'));
  await succeeds(
    'distill lost --text-encoder second/words --to-steps 1 --from-steps 2 --steps-per-round 1 --out told',
  );
  await succeeds(`${TRAIN} --out lost --resume --text-encoder second/words`);
  await succeeds('sample lost --prompt dark --n 1 --out found.png');
});

test('without an encoder, captions get a hint, and the run cannot gain one', async () => {
  cpSync(path('run'), path('plain'), { recursive: true });
  const { stderr } = await succeeds(
    `${TRAIN} --data sharp --config text.yaml --steps 1 --out plain --overwrite`,
  );
  expect(stderr).toMatch(/add --text-encoder.*Data: 24 images/s);
  expect(
    ['samples.svg', 'previews/step-000002.svg'].filter((name) => existsSync(path(`plain/${name}`))),
  ).toEqual([]);
  await refuses(`${TRAIN} --out plain --resume --text-encoder t5`, 'cannot gain one');
});

test('a LoRA on Stable Diffusion adapts attention alone, and keeps the guidance', async () => {
  await useBackend(wasm());
  writeAll('sd', await tinyStableDiffusion());
  write('sd.yaml', 'model: { numInferenceSteps: 2 }\ntraining: { batchSize: 2 }');
  await succeeds(`${TRAIN} --from sd --lora-rank 1 --data sharp --config sd.yaml --steps 2 --out style`);
  await succeeds(`${TRAIN} --out style --resume --steps 3`);
  const { tensors, metadata } = readSafetensors(read('style/checkpoint.safetensors'));
  expect(JSON.parse(metadata.model)).toMatchObject({ cfgScale: 7.5, labelDropout: 0 });
  const adapted = [...tensors.keys()].flatMap((name) => /([^.]+\.[^.]+(\.0)?)\.lora_A/.exec(name)?.[1] ?? []);
  expect(new Set(adapted)).toEqual(
    new Set(
      ['attn1', 'attn2'].flatMap((block) => ['q', 'k', 'v', 'out.0'].map((part) => `${block}.to_${part}`)),
    ),
  );
});

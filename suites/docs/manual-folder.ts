// What the manual takes for granted: a folder with pictures and a run in it, and a hub.
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { toDiffusers } from '@langevin/diffusers';
import { readSafetensors, writeSafetensors } from '@langevin/files';
import { DDPMModel } from '@langevin/models';
import sharp from 'sharp';
import { tinyKlein, tinyZImage } from '../../packages/diffusers/test/tiny-flow-models.js';
import {
  tinyControlNet,
  tinyStableDiffusion,
  tinyTaesd,
} from '../../packages/diffusers/test/tiny-stable-diffusion.js';
import { randomResnet } from '../../packages/photos/test/tiny.js';
import { tinyEncoder } from '../../packages/text/test/tiny.js';

const SIDES = { photos: 32, captioned: 16, sharp: 16, small: 4, 'new-small': 4 };

/** For one layer of the tiny Stable Diffusion. */
const LORA = writeSafetensors({
  'unet.mid_block.attentions.0.proj_in.lora_A.weight': {
    shape: [1, 8],
    values: new Float32Array(8).fill(0.1),
  },
  'unet.mid_block.attentions.0.proj_in.lora_B.weight': {
    shape: [8, 1],
    values: new Float32Array(8).fill(0.1),
  },
});

const UNET = 'unet/diffusion_pytorch_model.safetensors';

/** The tiny Stable Diffusion as one file, with a row for each of CLIP's tokens. */
export async function writeSingleFile(path) {
  const files = await tinyStableDiffusion();
  const parts = {
    'model.diffusion_model': UNET,
    first_stage_model: 'vae/diffusion_pytorch_model.safetensors',
    'cond_stage_model.transformer': 'text_encoder/model.safetensors',
  };
  const table = { shape: [49408, 8], values: new Float32Array(49408 * 8) };
  const tensors = Object.entries(parts).flatMap(([prefix, file]) =>
    [...readSafetensors(files.get(file)).tensors].map(([name, { shape, read }]) => [
      `${prefix}.${name}`,
      name.includes('token_embedding') ? table : { shape, values: read() },
    ]),
  );
  writeFileSync(path, writeSafetensors(Object.fromEntries(tensors)));
}

export async function writePicture(path, side, background) {
  mkdirSync(dirname(path), { recursive: true });
  await sharp({ create: { width: side, height: side, channels: 3, background } }).toFile(path);
}

export async function manualFolder() {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  symlinkSync(resolve('node_modules'), join(root, 'node_modules'));
  for (const colour of ['red', 'blue']) {
    for (const [folder, side] of Object.entries(SIDES))
      await writePicture(
        join(root, folder, `${colour}${folder === 'photos' ? '/a.jpg' : '.png'}`),
        side,
        colour,
      );
    writeFileSync(join(root, `captioned/${colour}.txt`), `a ${colour} square`);
  }
  for (const name of ['watercolour', 'detail']) writeFileSync(join(root, `${name}.safetensors`), LORA);
  for (const name of ['edges', 'depth']) await writePicture(join(root, `${name}.png`), 16, 'grey');
  await writePicture(join(root, 'sketch.png'), 64, 'grey');
  return root;
}

/** Any model id gets a tiny model of its kind. */
export async function startHub() {
  await useBackend(wasm());
  const models = Object.entries({
    'lcm-lora': new Map([['pytorch_lora_weights.safetensors', LORA]]),
    Lightning: new Map([['sdxl_lightning_4step_unet.safetensors', (await tinyStableDiffusion()).get(UNET)]]),
    control_v11: tinyControlNet(),
    klein: tinyKlein(),
    'Z-Image': tinyZImage(),
    't5-small': tinyEncoder('t5'),
    'stable-diffusion': await tinyStableDiffusion(),
    '-turbo': await tinyStableDiffusion(),
    resnet18: new Map([['model.safetensors', randomResnet()]]),
    taesd: await tinyTaesd(),
    '': await toDiffusers(new DDPMModel({ inputShape: [8, 8, 3] })),
  });
  const hub = createServer(({ url }, response) => {
    const [id, path] = url.split('/resolve/main/');
    const bytes = models.find(([kind]) => id.includes(kind))[1].get(path);
    response.writeHead(bytes ? 200 : 404).end(bytes);
  });
  await once(hub.listen(0, '127.0.0.1'), 'listening');
  return { endpoint: `http://127.0.0.1:${hub.address().port}`, close: () => hub.close() };
}

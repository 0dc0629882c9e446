// Stand-ins for photographs and for the feature network.
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { normalValues, randomKey, splitKey } from '@langevin/backend';
import { encodePng } from '@langevin/data/node';
import { writeSafetensors } from '@langevin/files';
import { onTestFinished } from 'vitest';

/** Soft waves with a little grain, in [-1, 1]. Even pictures are red, and odd ones blue. */
export function scene(index, height, width = height) {
  const waves = normalValues(splitKey(randomKey(index), 'waves'), 9);
  return normalValues(randomKey(index), height * width * 3).map((grain, at) => {
    const [colour, x, y] = [
      at % 3,
      (Math.floor(at / 3) % width) / width,
      Math.floor(at / 3 / width) / height,
    ];
    const wave = Math.sin(4 * (waves[colour] * x + waves[3 + colour] * y + waves[6 + colour]));
    return (colour === 2 * (index % 2) ? 0.4 : -0.4) + 0.4 * wave + 0.02 * grain;
  });
}

export async function writeScenes(folder, count, side) {
  for (let index = 0; index < count; index++) {
    const to = join(folder, index % 2 ? 'blue' : 'red');
    mkdirSync(to, { recursive: true });
    const data = Uint8Array.from(scene(index, side), (value) => 127.5 * (value + 1));
    writeFileSync(
      join(to, `${index}.png`),
      await encodePng({ data, height: side, width: side, channels: 3 }),
    );
  }
}

/** The address of a hub that has no model. */
export async function startEmptyHub() {
  const hub = createServer((_, response) => response.writeHead(404).end());
  await once(hub.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void hub.close());
  return `http://127.0.0.1:${hub.address().port}`;
}

/** A ResNet-18 of random weights, in timm's layout. */
export function randomResnet() {
  const table = normalValues(randomKey(0), 100_003);
  const tensors = {};
  const add = (conv, norm, shape) => {
    const fanIn = shape[1] * shape[2] * shape[3];
    const values = new Float32Array(shape[0] * fanIn).map((_, at) => table[at % table.length] / fanIn ** 0.5);
    tensors[`${conv}.weight`] = { shape, values };
    for (const [key, value] of Object.entries({ weight: 1, bias: 0, running_mean: 0, running_var: 1 }))
      tensors[`${norm}.${key}`] = { shape: [shape[0]], values: new Float32Array(shape[0]).fill(value) };
  };
  add('conv1', 'bn1', [64, 3, 7, 7]);
  for (const stage of [1, 2, 3, 4]) {
    const [at, width, before] = [`layer${stage}`, 32 * 2 ** stage, Math.max(64, 16 * 2 ** stage)];
    for (const block of [0, 1])
      for (const half of [1, 2])
        add(`${at}.${block}.conv${half}`, `${at}.${block}.bn${half}`, [
          width,
          block + half > 1 ? width : before,
          3,
          3,
        ]);
    if (stage > 1) add(`${at}.0.downsample.0`, `${at}.0.downsample.1`, [width, before, 1, 1]);
  }
  return writeSafetensors(tensors);
}

export function writeResnet(folder) {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'model.safetensors'), randomResnet());
}

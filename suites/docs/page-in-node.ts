// What the site gives a snippet as 'page'. With it, a snippet that no page has any longer runs in Node.
import { fileURLToPath } from 'node:url';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadModelFile } from '@langevin/models/node';
import { loadTextEncoderFor } from '@langevin/text/node';
import type { Page } from '../../apps/docs/src/snippets/page.js';

await useBackend(wasm());

const shipped = (name: string) =>
  loadModelFile(fileURLToPath(new URL(`../../docs/public/${name}`, import.meta.url)));

export const show: Page['show'] = async (samples) => {
  if (!(await samples.data()).every(Number.isFinite)) throw new Error('The samples are not all finite.');
};

export const progress: Page['progress'] = () => {};

export const fashionModel: Page['fashionModel'] = () => shipped('fashion.safetensors');

export const emojiModel: Page['emojiModel'] = async () => {
  const model = await shipped('emoji/model.safetensors');
  await loadTextEncoderFor(model);
  return model;
};

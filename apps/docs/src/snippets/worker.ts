import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import type { Picture } from '@langevin/data';
import { transform } from 'sucrase';
import { pictureOf } from '../pictures.js';
import { fetchEmojiModel, fetchFashionModel } from '../shipped-models.js';
import type { Page } from './page.js';

export type Report =
  | { kind: 'picture'; picture: Picture }
  | { kind: 'text'; text: string }
  | { kind: 'progress'; step: number; steps: number; loss?: number }
  | { kind: 'end'; failure?: string };

const MODULES: Record<string, () => Promise<object>> = {
  '@langevin/backbones': () => import('@langevin/backbones'),
  '@langevin/backend': () => import('@langevin/backend'),
  '@langevin/backend-wasm': () => import('@langevin/backend-wasm'),
  '@langevin/backend-webgpu': () => import('@langevin/backend-webgpu'),
  '@langevin/config': () => import('@langevin/config'),
  '@langevin/data': () => import('@langevin/data'),
  '@langevin/diffusers': () => import('@langevin/diffusers'),
  '@langevin/guidance': () => import('@langevin/guidance'),
  '@langevin/models': () => import('@langevin/models'),
  '@langevin/samplers': () => import('@langevin/samplers'),
  '@langevin/samplers/solver': () => import('@langevin/samplers/solver'),
  '@langevin/schedules': () => import('@langevin/schedules'),
  '@langevin/text': () => import('@langevin/text'),
  '@langevin/training': () => import('@langevin/training'),
  '@langevin/training/metrics': () => import('@langevin/training/metrics'),
  '@tensorflow/tfjs-core': () => import('@tensorflow/tfjs-core'),
  zod: () => import('zod'),
};

const report = (message: Report): void => postMessage(message);
const AsyncFunction = (async () => {}).constructor as FunctionConstructor;

async function run(source: string, site: string): Promise<void> {
  const page: Page = {
    show: async (samples) => report({ kind: 'picture', picture: await pictureOf(samples) }),
    progress: ({ step, steps, loss }) => report({ kind: 'progress', step, steps, loss }),
    emojiModel: () => fetchEmojiModel(site),
    fashionModel: () => fetchFashionModel(site),
  };
  // Imports become calls of require, so each module is loaded first.
  const { code } = transform(source, { transforms: ['typescript', 'imports'], disableESTransforms: true });
  const loaded = new Map<string, object>([['page', page]]);
  for (const [name, load] of Object.entries(MODULES))
    if (new RegExp(`['"]${name}['"]`).test(code)) loaded.set(name, await load());
  const require = (name: string): object => {
    const module = loaded.get(name);
    if (!module)
      throw new Error(
        `"${name}" cannot be imported here. Choose from: page, ${Object.keys(MODULES).join(', ')}.`,
      );
    return module;
  };
  const log = (...values: unknown[]): void =>
    report({
      kind: 'text',
      text: values
        .map((value) => (typeof value === 'object' ? JSON.stringify(value) : String(value)))
        .join(' '),
    });
  await useBackend(webgpu(), wasm());
  await new AsyncFunction('require', 'exports', 'console', code)(
    require,
    {},
    { ...console, log, warn: log, error: log },
  );
}

addEventListener('message', ({ data: { source, site } }: MessageEvent<{ source: string; site: string }>) => {
  run(source, site).then(
    () => report({ kind: 'end' }),
    (error) => report({ kind: 'end', failure: String(error) }),
  );
});

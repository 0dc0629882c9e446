import { consuming, useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { webgpu } from '@langevin/backend-webgpu';
import type { Picture } from '@langevin/data';
import { clone } from '@tensorflow/tfjs-core';
import { transform } from 'sucrase';
import { pictureOf } from '../pictures.js';
import { fetchEmojiModel, fetchFashionModel } from '../shipped-models.js';
import { describeFailure, printingConsole, SNIPPET_FILE } from './console.js';
import type { Page } from './page.js';
import { allWorkDone, counted, countPendingWork } from './pending-work.js';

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

/** More would leave the page no time to answer Stop. */
const MAX_OUTPUTS = 10_000;

const report = (message: Report): void => postMessage(message);
const fail = (error: unknown): void => report({ kind: 'end', failure: describeFailure(error) });

let outputs = 0;
function output(message: Report): void {
  if (++outputs <= MAX_OUTPUTS) report(message);
  else if (outputs === MAX_OUTPUTS + 1)
    fail(new RangeError(`A snippet may print or show ${MAX_OUTPUTS} times.`));
}

/** The run waits for this work even if the snippet does not, and its failure gets the snippet's line. */
function awaited<T>(work: () => Promise<T>): Promise<T> {
  const callers = new Error().stack?.replace(/^Error\n/, '');
  return counted(work()).catch((error) => {
    throw Object.assign(error, { stack: `${error.stack}\n${callers}` });
  });
}

async function run(source: string, site: string): Promise<void> {
  const page: Page = {
    show: (samples) =>
      awaited(async () => {
        // The snippet may dispose of its own before they are read.
        const copy = clone(samples);
        output({ kind: 'picture', picture: await consuming(copy, () => pictureOf(copy)) });
      }),
    progress: ({ step, steps, loss }) => report({ kind: 'progress', step, steps, loss }),
    emojiModel: () => awaited(() => fetchEmojiModel(site)),
    fashionModel: () => awaited(() => fetchFashionModel(site)),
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
  await useBackend(webgpu(), wasm());
  // The libraries print through the same console.
  Object.assign(
    console,
    printingConsole((text) => output({ kind: 'text', text })),
  );
  // The code begins on the first line, so that a stack gives the editor's line numbers.
  // biome-ignore lint/security/noGlobalEval: running the visitor's code is this worker's job.
  const body = globalThis.eval(`(async (require, exports) => {${code}\n})\n//# sourceURL=${SNIPPET_FILE}`);
  countPendingWork();
  await body(require, {});
  await allWorkDone();
}

// The snippet's line may lie far below a library's frames.
Error.stackTraceLimit = 100;

addEventListener('unhandledrejection', (event) => {
  event.preventDefault();
  fail(event.reason);
});
addEventListener('error', (event) => {
  event.preventDefault();
  fail(event.error);
});
addEventListener('message', ({ data: { source, site } }: MessageEvent<{ source: string; site: string }>) => {
  run(source, site).then(() => report({ kind: 'end' }), fail);
});

import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { toDiffusers } from '@langevin/diffusers';
import { DDPMModel } from '@langevin/models';
import sharp from 'sharp';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { tinyStableDiffusion, tinyTaesd } from '../../packages/diffusers/test/tiny-stable-diffusion.js';
import { tinyEncoder } from '../../packages/text/test/tiny.js';
import { blocksIn, RELEASED_SNIPPETS, RELEASES, SNIPPETS } from './snippets.js';

const PAGE = fileURLToPath(new URL('./page-in-node.ts', import.meta.url));
const root = mkdtempSync(join(tmpdir(), 'langevin-'));
const run = (words, env = {}) =>
  promisify(execFile)(process.execPath, words, { cwd: root, env: { ...process.env, ...env } }).catch(
    ({ stdout, stderr }) => Promise.reject(new Error(stdout + stderr)),
  );
let hub: ReturnType<typeof createServer>;

beforeAll(async () => {
  symlinkSync(resolve('node_modules'), join(root, 'node_modules'));
  for (const folder of ['runs/quickstart', 'photos/red', 'photos/blue'])
    mkdirSync(join(root, folder), { recursive: true });
  copyFileSync('docs/public/fashion.safetensors', join(root, 'runs/quickstart/checkpoint.safetensors'));
  for (const background of ['red', 'blue'])
    await sharp({ create: { width: 40, height: 30, channels: 3, background } }).toFile(
      join(root, `photos/${background}/a.jpg`),
    );

  // Any model id gets a tiny model of its kind from this local hub.
  await useBackend(wasm());
  const models = Object.entries({
    't5-small': tinyEncoder('t5'),
    'stable-diffusion': await tinyStableDiffusion(),
    taesd: await tinyTaesd(),
    '': await toDiffusers(new DDPMModel({ inputShape: [8, 8, 3] })),
  });
  hub = createServer(({ url }, response) => {
    const [id, path] = url.split('/resolve/main/');
    const bytes = models.find(([kind]) => id.includes(kind))[1].get(path);
    response.writeHead(bytes ? 200 : 404).end(bytes);
  });
  await once(hub.listen(0, '127.0.0.1'), 'listening');

  for (const { name, code } of [...SNIPPETS, ...RELEASED_SNIPPETS])
    writeFileSync(join(root, `${name}.mts`), code);
  writeFileSync(
    join(root, 'tsconfig.json'),
    JSON.stringify({
      compilerOptions: {
        strict: true,
        skipLibCheck: true,
        target: 'es2022',
        module: 'nodenext',
        types: ['node'],
        noEmit: true,
        paths: { page: [PAGE] },
      },
    }),
  );
});

afterAll(() => {
  hub.close();
  rmSync(root, { recursive: true });
});

test('every snippet type-checks', async () => {
  expect(SNIPPETS.length).toBeGreaterThan(25);
  await run([resolve('node_modules/@typescript/native/bin/tsc')]);
});

// site.test.ts runs the snippets of today's pages that are for a browser.
test.for([...SNIPPETS.filter(({ inBrowser }) => !inBrowser), ...RELEASED_SNIPPETS])(
  '$name runs in Node',
  async ({ name, inBrowser }) => {
    // A page starts a backend before it runs a snippet.
    const page = inBrowser ? ['--import', PAGE] : [];
    await run(['--import', 'tsx', ...page, `${name}.mts`], {
      HF_ENDPOINT: `http://127.0.0.1:${hub.address().port}`,
      LANGEVIN_CACHE: join(root, 'cache'),
      LANGEVIN_TENSORFLOW: resolve('.tensorflow'),
      OMPI_MCA_btl: 'self',
      OMPI_MCA_oob_tcp_if_include: 'lo',
    });
  },
);

test.for(RELEASES.flatMap((file) => blocksIn(file, 'yaml')))(
  'the config $name trains',
  async ({ name, code }) => {
    writeFileSync(join(root, `${name}.yaml`), code);
    const flags = `--config ${name}.yaml --steps 1 --backend wasm --out ${name}`;
    await run([resolve('apps/cli/bin/langevin.js'), 'train', ...flags.split(' ')]);
  },
);

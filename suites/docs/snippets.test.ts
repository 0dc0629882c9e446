import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { manualFolder, startHub } from './manual-folder.js';
import { blocksIn, RELEASED_SNIPPETS, RELEASES, SNIPPETS } from './snippets.js';

const PAGE = fileURLToPath(new URL('./page-in-node.ts', import.meta.url));
const root = await manualFolder();
const run = (words, env = {}) =>
  promisify(execFile)(process.execPath, words, { cwd: root, env: { ...process.env, ...env } }).catch(
    ({ stdout, stderr }) => Promise.reject(new Error(stdout + stderr)),
  );
const hub = await startHub();

beforeAll(() => {
  mkdirSync(join(root, 'runs/quickstart'), { recursive: true });
  copyFileSync('docs/public/fashion.safetensors', join(root, 'runs/quickstart/checkpoint.safetensors'));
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
      HF_ENDPOINT: hub.endpoint,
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

import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { publint } from 'publint';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { serveSite } from '../../apps/docs/scripts/server.js';
import { launchChromium } from '../browser/chromium.js';
import { project, tarballs } from './project.js';

const SAMPLING = [
  'config',
  'schedules',
  'backend',
  'files',
  'backbones',
  'samplers',
  'guidance',
  'models',
  'backend-wasm',
];
const TFJS = '@tensorflow/tfjs-core@4.22';

/** A remote as a workflow's checkout may have it. */
const REMOTE = {
  GIT_CONFIG_COUNT: '1',
  GIT_CONFIG_KEY_0: 'remote.origin.url',
  GIT_CONFIG_VALUE_0: 'https://robot:SECRET@example.org/team/langevin.git',
};

beforeAll(() => void execFileSync('npx', ['tsx', 'scripts/pack.ts'], { env: { ...process.env, ...REMOTE } }));

async function expectMainJob({ root, write, run }, ...flags) {
  const langevin = (line) => run(join(root, 'node_modules/.bin/langevin'), ...line.split(' '), ...flags);
  write(
    'brief.yaml',
    `${flags.length > 0 ? readFileSync(join(root, 'convnet.yaml')) : ''}training: { steps: 3, previewEvery: 0 }`,
  );
  await langevin('train --config brief.yaml --out run');
  await langevin('sample run --class bag --n 1 --steps 2 --out bag.png');
  expect(readFileSync(join(root, 'bag.png')).toString('latin1', 1, 4)).toBe('PNG');
}

/** With nothing on PATH, and so no compiler. */
async function expectTrainingOnCpu({ root, write, run }) {
  write('cpu.yaml', 'training: { steps: 3, previewEvery: 0 }');
  const line = 'node_modules/.bin/langevin train --config cpu.yaml --out on-cpu --backend cpu';
  await run('env', 'PATH=', process.execPath, ...line.split(' '));
  const rows = readFileSync(join(root, 'on-cpu/metrics.jsonl'), 'utf8').trim().split('\n');
  expect(rows.map((row) => JSON.parse(row).loss > 0)).toEqual([true, true, true]);
}

test('every tarball passes publint, and has its README, its licence and its repository', async () => {
  for (const [name, path] of Object.entries(tarballs())) {
    const { messages } = await publint({
      pack: { tarball: Uint8Array.from(readFileSync(path)).buffer },
      level: 'warning',
    });
    expect(messages, name).toEqual([]);
    expect(String(execFileSync('tar', ['tzf', path])).split('\n')).toEqual(
      expect.arrayContaining(['package/README.md', 'package/LICENSE']),
    );
    expect(JSON.parse(execFileSync('tar', ['xzOf', path, 'package/package.json'])).repository).toEqual({
      type: 'git',
      url: 'git+https://example.org/team/langevin.git',
    });
  }
});

/** The system and the processor that a shared library's header names. */
function platformOf(bytes) {
  if (bytes.toString('latin1', 0, 4) === '\x7fELF')
    return `linux-${{ 62: 'x64', 183: 'arm64' }[bytes.readUInt16LE(18)]}`;
  if (bytes.readUInt32LE(0) === 0xfeedfacf) return `darwin-${{ 7: 'x64', 12: 'arm64' }[bytes[4]]}`;
  const header = bytes.readUInt32LE(0x3c);
  if (bytes.toString('latin1', header, header + 4) === 'PE\0\0')
    return `win32-${{ 34404: 'x64', 43620: 'arm64' }[bytes.readUInt16LE(header + 4)]}`;
}

test('the cpu backend has six builds, each for its machine, and those for Linux name no libc', () => {
  const tarball = tarballs()['@langevin/backend-cpu'];
  const platforms = ['darwin', 'linux', 'win32'].flatMap((system) => [`${system}-arm64`, `${system}-x64`]);
  const fileOf = (platform) => `package/builds/${platform}.node`;
  const files = String(execFileSync('tar', ['tzf', tarball])).split('\n');
  expect(files.filter((file) => file.includes('builds/')).sort()).toEqual(platforms.map(fileOf));
  for (const platform of platforms) {
    const bytes = execFileSync('tar', ['xzOf', tarball, fileOf(platform)]);
    expect(platformOf(bytes)).toBe(platform);
    expect(bytes.includes('napi_register_module_v1'), platform).toBe(true);
    expect(/libc\.so|GLIBC_|ld-musl/.test(bytes.toString('latin1')), platform).toBe(false);
  }
});

test.each(['objective', 'op', 'sampler'])('the example of a plugin %s passes its test', async (part) => {
  const app = project(`examples/${part}-plugin`);
  await app.install(...Object.values(tarballs()), '@types/node@20');
  expect(await app.run('npm', 'test')).toMatch(/pass [1-9]\d*\n.* fail 0/);
});

test('with npm, the published types hold, and the plugin example passes its test and trains', async () => {
  const app = project('examples/backbone-plugin');
  await app.install(...Object.values(tarballs()), '@types/node@20');
  expect(await app.run('npm', 'test')).toMatch(/pass 6\n.* fail 0/);
  await expectMainJob(app, '--plugin', './dist/index.js');
  await expectTrainingOnCpu(app);
  await expect(app.run('node_modules/.bin/langevin', 'sample', 'run', '--out', 'x.png')).rejects.toThrow(
    'Unknown backbone type "convnet"',
  );

  const entries = Object.keys(tarballs()).flatMap((name) =>
    Object.keys(JSON.parse(readFileSync(join(app.root, 'node_modules', name, 'package.json'))).exports).map(
      (path) => name + path.slice(1),
    ),
  );
  app.write('all.ts', entries.map((entry, index) => `export * as entry${index} from '${entry}';`).join('\n'));
  // Faults inside tfjs's own types are not ours to mend.
  const faults = await app
    .run(
      'npx',
      'tsc',
      '--ignoreConfig',
      '--noEmit',
      '--strict',
      '--module',
      'nodenext',
      '--types',
      'node',
      'all.ts',
    )
    .catch(({ message }) => message);
  expect(
    faults.split('\n').filter((line) => /error TS/.test(line) && !/^node_modules\/(?!@langevin)/.test(line)),
  ).toEqual([]);
  await app.run(
    'node',
    '--input-type=module',
    '--eval',
    entries.map((entry) => `import '${entry}';`).join(''),
  );
  const declarations = readdirSync(join(app.root, 'node_modules/@langevin'), { recursive: true }).filter(
    (path) => /^[^/]+\/dist\/.*\.d\.ts$/.test(path),
  );
  expect(
    declarations.filter((path) =>
      /[:<|,] ?any\b[;,>)[]/.test(readFileSync(join(app.root, 'node_modules/@langevin', path), 'utf8')),
    ),
  ).toEqual([]);
});

test('with pnpm, the main job runs from Node, and the example app trains in a browser', async () => {
  const app = project('examples/training-app');
  const overrides = Object.fromEntries(
    Object.entries(tarballs()).map(([name, path]) => [name, `file:${path}`]),
  );
  app.write('pnpm-workspace.yaml', JSON.stringify({ overrides }));
  await app.run(
    resolve('node_modules/.bin/pnpm'),
    'add',
    '--workspace-root',
    '--prefer-offline',
    ...Object.values(tarballs()),
  );
  await expectMainJob(app);
  await app.run('npm', 'run', 'build');

  const [server, browser] = [
    await serveSite(join(app.root, 'dist'), 0),
    await launchChromium({ webgpu: false }),
  ];
  onTestFinished(() => browser.close().then(() => void server.close()));
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${server.address().port}/`);
  await page.getByRole('button', { name: 'Train' }).click();
  await page.getByText(/step \d+ of 300/).waitFor();
  await page.getByText('Done').waitFor({ timeout: 240_000 });
  // A disc is black at its centre, and a square white.
  const centres = await page
    .locator('canvas')
    .evaluate((canvas) =>
      [0, 1, 2, 3].map(
        (index) => canvas.getContext('2d').getImageData(12 * index + 6, 6, 1, 1).data[0] > 128,
      ),
    );
  expect(centres).toEqual([false, true, false, true]);
});

test('an app that only samples gets no training code, sharp or other backend, and a bundle under 150 kB', async () => {
  const app = project();
  await app.install(...SAMPLING.map((name) => tarballs()[`@langevin/${name}`]), TFJS);
  expect(readdirSync(join(app.root, 'node_modules/@langevin'))).toEqual(SAMPLING.toSorted());
  expect(readdirSync(join(app.root, 'node_modules/@tensorflow'))).toEqual(['tfjs-backend-cpu', 'tfjs-core']);
  expect(
    ['sharp', 'webgpu', 'koffi'].filter((name) => existsSync(join(app.root, 'node_modules', name))),
  ).toEqual([]);

  copyFileSync('docs/public/fashion.safetensors', join(app.root, 'model.safetensors'));
  app.write(
    'draw.js',
    `import { useBackend } from '@langevin/backend';
    import { wasm } from '@langevin/backend-wasm';
    import { loadModel } from '@langevin/models';
    export const draw = async (bytes) => (await useBackend(wasm()), loadModel(bytes).generate({ steps: 2 }));`,
  );
  const options = {
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    external: ['@tensorflow/*'],
  };
  await build({ ...options, entryPoints: [join(app.root, 'draw.js')], outfile: join(app.root, 'bundle.js') });
  const size = gzipSync(readFileSync(join(app.root, 'bundle.js'))).length;
  console.log(`The sampling bundle is ${size} bytes gzipped, beyond tfjs.`);
  expect(size).toBeLessThan(150_000);
  const script =
    "import { draw } from './bundle.js'; console.log(String((await draw(fs.readFileSync('model.safetensors'))).shape));";
  expect(await app.run('node', '--input-type=module', '--eval', script)).toBe('1,28,28,1\n');
});

test('a git install gives the command with its data and its addon', async () => {
  const app = project();
  await app.install('--allow-git=root', `git+${pathToFileURL('.')}`);
  await expectMainJob(app);
  await expectTrainingOnCpu(app);
});

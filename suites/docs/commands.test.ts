// Runs the `sh` blocks of each page in order, as a reader would, but in short form.
import { execFile } from 'node:child_process';
import {
  copyFileSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { manualFolder, startHub, writePicture, writeSingleFile } from './manual-folder.js';
import { blocksIn, PAGES } from './snippets.js';

/** Lines that cannot run here, by what checks them instead. */
const LEFT_OUT = {
  'the last test of this file': /^npm (run|start|test)\b/,
  'suites/packages': /^(npm (install|init)|cd \.\.)/,
  'suites/native': /langevin-build-tensorflow|LANGEVIN_TENSORFLOW|doctor --report/,
  'suites/mpi and suites/slurm': /^(mpirun|srun|trap|wait) /,
  'nothing, since they need all of Fashion-MNIST': /^\.venv\/bin\/python benchmarks/,
};

const linesOf = (page) =>
  blocksIn(page, 'sh').flatMap(({ code }) => code.replaceAll('\\\n', '').trim().split('\n'));
const runnableLines = (page) =>
  linesOf(page).filter(
    (line) => !/^(#|$)/.test(line) && !Object.values(LEFT_OUT).some((rule) => rule.test(line)),
  );

let hub: Awaited<ReturnType<typeof startHub>>;
let template: string;

const bash = (cwd, lines) =>
  promisify(execFile)('bash', ['-exc', ['npx() { shift; node "$SHORT_FORM" "$@"; }', ...lines].join('\n')], {
    cwd,
    env: {
      ...process.env,
      HOME: cwd,
      HF_ENDPOINT: hub.endpoint,
      LANGEVIN_CACHE: join(cwd, 'cache'),
      SHORT_FORM: resolve('suites/docs/short-form.mjs'),
    },
  });

/** What a page's prose has the reader make before its first command. */
const PREPARATIONS = {
  'docs/checkpoints.md': (root) => bash(root, ['npx langevin train --data photos --out runs/photos']),
  'docs/playground.md': (root) => {
    cpSync('docs/public', join(root, 'docs/public'), { recursive: true });
    mkdirSync(join(root, 'Downloads'));
    copyFileSync('docs/public/fashion.safetensors', join(root, 'Downloads/checkpoint.safetensors'));
  },
  'docs/single-files.md': (root) => writeSingleFile(join(root, 'dreamshaper_8.safetensors')),
  'docs/super-resolution.md': async (root) => {
    const source = join(root, 'twemoji/node_modules/emoji-datasource-twitter');
    const emoji = Array.from({ length: 61 }, (_, index) => ({
      image: `${index}.png`,
      has_img_twitter: true,
    }));
    for (const [index, { image }] of emoji.entries())
      await writePicture(join(source, 'img/twitter/64', image), 64, { r: 4 * index, g: 99, b: 0 });
    writeFileSync(join(source, 'emoji.json'), JSON.stringify(emoji));
  },
};

beforeAll(async () => {
  hub = await startHub();
  template = await manualFolder();
  await bash(template, ['npx langevin train --out runs/quickstart']);
});

afterAll(() => {
  hub.close();
  rmSync(template, { recursive: true });
});

test.for(PAGES.filter((page) => runnableLines(page).length > 0))('the commands of %s run', async (page) => {
  // One level down, since a page may write to a folder beside its own.
  const parent = mkdtempSync(join(tmpdir(), 'langevin-'));
  const root = join(parent, 'langevin');
  try {
    cpSync(template, root, { recursive: true });
    symlinkSync(resolve('examples'), join(root, 'examples'));
    const files = /[Ss]ave (?:this|it) as `([\w.-]+)`[^\n]*\n\n```\w+(?: run)?\n(.*?)^```$/gms;
    for (const [, name, code] of readFileSync(page, 'utf8').matchAll(files))
      writeFileSync(join(root, name), code);
    await PREPARATIONS[page]?.(root);
    const { stderr } = await bash(root, runnableLines(page));
    expect(stderr).not.toMatch(/^error/m);
  } finally {
    rmSync(parent, { recursive: true });
  }
});

test('every npm script that the manual names exists', () => {
  const named = PAGES.flatMap((page) => [...readFileSync(page, 'utf8').matchAll(/npm run ([\w:-]+)/g)]);
  expect(named.length).toBeGreaterThan(10);
  const { scripts } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(named.map(([, name]) => name).filter((name) => !(name in scripts))).toEqual([]);
});

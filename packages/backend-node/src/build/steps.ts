import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { CPU_PACKAGE, GPU_PACKAGE } from '../locate.js';
import { CPU_WHEELS, CUDA_WHEELS, LIBRARIES, type Wheel } from './wheels.js';

const SOURCES = fileURLToPath(new URL('../../binding', import.meta.url));
const BINDING = 'lib/napi-v8/tfjs_binding.node';
const DOWNLOADS_AT_ONCE = 4;

// zipfile drops the modes, and ptxas is a program.
const UNZIP = `
import os, sys, zipfile
archive, target, *prefixes = sys.argv[1:]
with zipfile.ZipFile(archive) as wheel:
    for name in wheel.namelist():
        if name.startswith(tuple(prefixes)):
            path = wheel.extract(name, target)
            if '/bin/' in name:
                os.chmod(path, 0o755)
`;

async function run(purpose: string, command: string, words: string[], cwd: string): Promise<void> {
  console.error(`${purpose}…`);
  const child = spawn(command, words, { cwd, stdio: ['ignore', 'ignore', 'pipe'] });
  const [[status, signal], stderr] = await Promise.all([once(child, 'close'), text(child.stderr)]).catch(
    (error: Error) => {
      throw new Error(`${purpose} needs ${command}, which did not run: ${error.message}.`);
    },
  );
  if (status !== 0) throw new Error(`${stderr}${purpose} failed: ${command} ended with ${status ?? signal}.`);
}

/** Skips `work` if `stamp` says that it was done from the same recipe. So an interrupted build goes on where it was. */
async function unlessDone(stamp: string, recipe: string, work: () => Promise<void>): Promise<void> {
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === recipe) return;
  rmSync(stamp, { force: true });
  await work();
  writeFileSync(stamp, recipe);
}

function nodeHeaders(): string {
  const headers = join(process.execPath, '../../include/node');
  if (existsSync(join(headers, 'node_api.h'))) return headers;
  throw new Error(`Node's headers are not in ${headers}. Install them, or use a Node that ships with them.`);
}

/** The install script is left out because it downloads libtensorflow from outside any registry. */
async function installPackage(folder: string, name: string): Promise<void> {
  const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--save-exact'];
  await run(`Installing ${name}`, 'npm', ['install', '--prefix', folder, ...flags, `${name}@4.22.0`], folder);
}

async function installWheel(deps: string, { requirement, paths }: Wheel): Promise<void> {
  const [name] = requirement.split('==');
  const downloads = join(deps, `${name}.download`);
  await unlessDone(join(deps, `${name}.txt`), `${requirement} ${paths}\n`, async () => {
    for (const path of [downloads, ...paths.map((path) => join(deps, path))])
      rmSync(path, { recursive: true, force: true });
    mkdirSync(downloads, { recursive: true });
    // The local Python's version must not narrow the choice.
    const platforms = ['manylinux_2_27', 'manylinux2014'].map((tag) => `--platform=${tag}_x86_64`);
    const flags = [
      '--no-deps',
      '--no-cache-dir',
      '--only-binary=:all:',
      '--python-version=3.11',
      ...platforms,
    ];
    try {
      await run(
        `Downloading ${name}`,
        'python3',
        ['-m', 'pip', 'download', ...flags, requirement],
        downloads,
      );
      const wheel = join(downloads, readdirSync(downloads)[0]);
      await run(`Unpacking ${name}`, 'python3', ['-c', UNZIP, wheel, '.', ...paths], deps);
    } finally {
      rmSync(downloads, { recursive: true });
    }
  });
}

async function installWheels(deps: string, wheels: Wheel[]): Promise<void> {
  const waiting = [...wheels];
  const work = async (): Promise<void> => {
    try {
      for (let wheel = waiting.shift(); wheel; wheel = waiting.shift()) await installWheel(deps, wheel);
    } finally {
      // After a failure, no further download starts.
      waiting.length = 0;
    }
  };
  await Promise.all(Array.from({ length: DOWNLOADS_AT_ONCE }, work));
}

/** Node-API is stable, so the result also loads in later versions of Node. */
async function compileBinding(root: string, cuda: boolean): Promise<void> {
  mkdirSync(join(root, BINDING, '..'), { recursive: true });
  const words = [
    ...['-std=c++17', '-O1', '-shared', '-fPIC', '-fno-access-control', '-DNAPI_VERSION=8'],
    ...(cuda ? ['-DLANGEVIN_CUDA'] : []),
    ...[`-I${nodeHeaders()}`, '-I.', '-Ideps/tensorflow/include', join(SOURCES, 'binding.cc')],
    ...['-Ldeps/tensorflow', ...LIBRARIES.map((name) => `-l:${name}`), '-ldl'],
    ...['-Wl,-rpath,$ORIGIN/../../deps/tensorflow', '-o', BINDING],
  ];
  await run('Compiling the binding', process.env.CXX || 'c++', words, root);
  // The build must not need a free GPU.
  const load = `process.env.CUDA_VISIBLE_DEVICES = '-1'; require('./${BINDING}')`;
  await run('Loading the binding', process.execPath, ['-e', load], root);
}

/** Fills `folder` with a working tfjs-node or tfjs-node-gpu, doing only what is not done yet. */
export async function buildTensorFlow(folder: string, { cuda }: { cuda: boolean }): Promise<void> {
  const [name, wheels] = cuda ? [GPU_PACKAGE, CUDA_WHEELS] : [CPU_PACKAGE, CPU_WHEELS];
  if (process.platform !== 'linux' || process.arch !== 'x64')
    throw new Error(`This build is for Linux on x64. Here, run "npm install ${name}" instead.`);
  const root = join(folder, 'node_modules', name);
  const sources = createHash('sha256');
  for (const file of readdirSync(SOURCES).sort()) sources.update(readFileSync(join(SOURCES, file)));
  const stamp = join(root, 'langevin-recipe.txt');
  if (!existsSync(join(root, BINDING))) {
    rmSync(stamp, { force: true });
    // Both would otherwise fail only after the downloads.
    nodeHeaders();
    await run('Trying the compiler', process.env.CXX || 'c++', ['--version'], '.');
  }
  mkdirSync(folder, { recursive: true });
  await unlessDone(join(root, 'langevin-package.txt'), '4.22.0\n', () => installPackage(folder, name));
  await installWheels(join(root, 'deps'), wheels);
  await unlessDone(stamp, `${wheels[0].requirement} ${sources.digest('hex')}\n`, () =>
    compileBinding(root, cuda),
  );
}

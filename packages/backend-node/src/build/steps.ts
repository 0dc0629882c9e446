import { spawnSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { CPU_PACKAGE } from '../locate.js';

const PACKAGE = `${CPU_PACKAGE}@4.22.0`;
/** In tfjs-node's own 2.9.1, the wheel has the C API only inside a Python extension. */
const WHEEL = 'tensorflow-cpu==2.15.1';
const RECIPE = `${PACKAGE} ${WHEEL}\n`;
const LIBRARIES = ['libtensorflow_cc.so.2', 'libtensorflow_framework.so.2'];
const HEADERS = ['tensorflow/c/', 'tensorflow/core/platform/', 'tensorflow/tsl/', 'tsl/'];
const BINDING = 'lib/napi-v8/tfjs_binding.node';

const UNZIP = `
import sys, zipfile
archive, target, *prefixes = sys.argv[1:]
with zipfile.ZipFile(archive) as wheel:
    wheel.extractall(target, [name for name in wheel.namelist() if name.startswith(tuple(prefixes))])
`;

function run(purpose: string, command: string, words: string[], cwd: string): void {
  console.error(`${purpose}…`);
  const { error, status, signal, stderr } = spawnSync(command, words, {
    cwd,
    encoding: 'utf8',
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  if (error) throw new Error(`${purpose} needs ${command}, which did not run: ${error.message}.`);
  if (status !== 0) throw new Error(`${stderr}${purpose} failed: ${command} ended with ${status ?? signal}.`);
}

function nodeHeaders(): string {
  const headers = join(process.execPath, '../../include/node');
  if (existsSync(join(headers, 'node_api.h'))) return headers;
  throw new Error(`Node's headers are not in ${headers}. Install them, or use a Node that ships with them.`);
}

/** The install script is left out because it downloads libtensorflow from outside any registry. */
function installPackage(folder: string): void {
  const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--save-exact'];
  run(`Installing ${PACKAGE}`, 'npm', ['install', '--prefix', folder, ...flags, PACKAGE], folder);
}

function installLibraries(root: string): void {
  const downloads = mkdtempSync(join(root, 'wheel-'));
  try {
    // None of the wheel's Python is used, so the local Python's version must not narrow the choice.
    const choice = ['--only-binary=:all:', '--python-version=3.11', '--platform=manylinux2014_x86_64'];
    run(
      `Downloading ${WHEEL}`,
      'python3',
      ['-m', 'pip', 'download', '--no-deps', ...choice, WHEEL],
      downloads,
    );
    const wanted = [...LIBRARIES, ...HEADERS.map((path) => `include/${path}`)].map(
      (path) => `tensorflow/${path}`,
    );
    const wheel = join(downloads, readdirSync(downloads)[0]);
    run('Unpacking the wheel', 'python3', ['-c', UNZIP, wheel, 'deps', ...wanted], root);
  } finally {
    rmSync(downloads, { recursive: true });
  }
}

/** Node-API is stable, so the result also loads in later versions of Node. */
function compileBinding(root: string, headers: string): void {
  mkdirSync(join(root, BINDING, '..'), { recursive: true });
  const words = [
    ...['-std=c++17', '-O2', '-shared', '-fPIC', '-DNAPI_VERSION=8'],
    ...[`-I${headers}`, '-Ideps/tensorflow/include'],
    ...['binding/tfjs_backend.cc', 'binding/tfjs_binding.cc'],
    ...['-Ldeps/tensorflow', ...LIBRARIES.map((name) => `-l:${name}`)],
    ...['-Wl,-rpath,$ORIGIN/../../deps/tensorflow', '-o', BINDING],
  ];
  run('Compiling the binding', process.env.CXX || 'c++', words, root);
}

/** Fills `folder` with a working tfjs-node, unless it has one from the same versions. */
export function buildTensorFlow(folder: string): void {
  if (process.platform !== 'linux' || process.arch !== 'x64') {
    throw new Error(`This build is for Linux on x64. Here, run "npm install ${CPU_PACKAGE}" instead.`);
  }
  const root = join(folder, 'node_modules', CPU_PACKAGE);
  const stamp = join(root, 'langevin-recipe.txt');
  if ([stamp, join(root, BINDING)].every(existsSync) && readFileSync(stamp, 'utf8') === RECIPE) return;
  const headers = nodeHeaders();
  mkdirSync(folder, { recursive: true });
  installPackage(folder);
  installLibraries(root);
  compileBinding(root, headers);
  run('Loading the binding', process.execPath, ['-e', `require('./${BINDING}')`], root);
  // Written last, so that an interrupted build starts again.
  writeFileSync(stamp, RECIPE);
}

import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';

export const CPU_PACKAGE = '@tensorflow/tfjs-node';
export const GPU_PACKAGE = '@tensorflow/tfjs-node-gpu';

export interface Installation {
  packageName: string;
  /** The package's folder. */
  root: string;
  /** Its compiled addon. */
  bindingPath: string;
}

export const buildAdvice = (name: string): string =>
  `run "npx langevin-build-tensorflow ${name === GPU_PACKAGE ? '--cuda ' : ''}FOLDER" and set LANGEVIN_TENSORFLOW=FOLDER`;

function namedModuleFolders(): string[] {
  const folder = process.env.LANGEVIN_TENSORFLOW;
  if (!folder) return [];
  const modules = resolve(folder, 'node_modules');
  if ([CPU_PACKAGE, GPU_PACKAGE].some((name) => existsSync(join(modules, name)))) return [modules];
  throw new Error(
    `LANGEVIN_TENSORFLOW is ${folder}, which holds no TensorFlow. Unset it, or run "npx langevin-build-tensorflow ${folder}", with --cuda for a GPU.`,
  );
}

function findBinding(root: string): string | undefined {
  const lib = join(root, 'lib');
  if (!existsSync(lib)) return undefined;
  return readdirSync(lib)
    .map((version) => join(lib, version, 'tfjs_binding.node'))
    .find(existsSync);
}

/** The first built copy of a package: in LANGEVIN_TENSORFLOW, from this package, or from the current folder. */
export function locate(name: string): Installation {
  const usual = [import.meta.url, resolve('index.js')].flatMap(
    (from) => createRequire(from).resolve.paths(name) ?? [],
  );
  // A CUDA build in the named folder also serves the CPU.
  const named = namedModuleFolders().flatMap((modules) =>
    [...new Set([name, GPU_PACKAGE])].map((packageName) => ({ packageName, modules })),
  );
  const copies = [...named, ...usual.map((modules) => ({ packageName: name, modules }))]
    .map(({ packageName, modules }) => ({ packageName, root: join(modules, packageName) }))
    .filter(({ root }) => existsSync(root));
  for (const { packageName, root } of copies) {
    const bindingPath = findBinding(root);
    if (bindingPath) return { packageName, root: realpathSync(root), bindingPath: realpathSync(bindingPath) };
  }
  const otherwise = `${name === GPU_PACKAGE ? ' for CUDA 11.2, or for CUDA 12' : ', or'} ${buildAdvice(name)}`;
  throw new Error(
    copies.length === 0
      ? `${name} is not installed. Run "npm install ${name}"${otherwise}.`
      : `${copies[0].packageName} in ${copies[0].root} has no compiled binding. Run "npm rebuild ${copies[0].packageName}"${otherwise}.`,
  );
}

import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';

export const CPU_PACKAGE = '@tensorflow/tfjs-node';
export const GPU_PACKAGE = '@tensorflow/tfjs-node-gpu';

export interface Installation {
  /** The package's folder. */
  root: string;
  /** Its compiled addon. */
  bindingPath: string;
}

const BUILD = 'run "npx langevin-build-tensorflow FOLDER" and set LANGEVIN_TENSORFLOW=FOLDER';

function namedModuleFolders(): string[] {
  const folder = process.env.LANGEVIN_TENSORFLOW;
  if (!folder) return [];
  const modules = resolve(folder, 'node_modules');
  if ([CPU_PACKAGE, GPU_PACKAGE].some((name) => existsSync(join(modules, name)))) return [modules];
  throw new Error(
    `LANGEVIN_TENSORFLOW is ${folder}, which holds no TensorFlow. Unset it, or run "npx langevin-build-tensorflow ${folder}".`,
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
  const roots = [...namedModuleFolders(), ...usual].map((modules) => join(modules, name)).filter(existsSync);
  for (const root of roots) {
    const bindingPath = findBinding(root);
    if (bindingPath) return { root: realpathSync(root), bindingPath: realpathSync(bindingPath) };
  }
  const otherwise = name === CPU_PACKAGE ? `, or ${BUILD}` : '';
  throw new Error(
    roots.length === 0
      ? `${name} is not installed. Run "npm install ${name}"${otherwise}.`
      : `${name} in ${roots[0]} has no compiled binding. Run "npm rebuild ${name}"${otherwise}.`,
  );
}

import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';

/** Nothing that npm or vitest set for the checkout may help a project outside it. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([key]) => !/^(npm_(?!config_(registry|cache))|NODE_(PATH|ENV)|INIT_CWD|VITEST)/.test(key),
    ),
  ),
  PATH: process.env.PATH.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
};

/** What `npm run pack` wrote, by package name. */
export const tarballs = () =>
  Object.fromEntries(
    readdirSync('dist-packages').map((file) => [
      file.replace(/^langevin-(.*)-\d.*/, '@langevin/$1'),
      resolve('dist-packages', file),
    ]),
  );

/** A project outside the checkout for the length of one test: empty, or a copy of an example. */
export function project(example) {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const write = (name, text) => writeFileSync(join(root, name), text);
  if (example) cpSync(example, root, { recursive: true, filter: (path) => !/node_modules|dist/.test(path) });
  else write('package.json', '{ "private": true, "type": "module" }');
  const run = (command, ...words) =>
    promisify(execFile)(command, words, { cwd: root, env, maxBuffer: 2 ** 26 }).then(
      ({ stdout }) => stdout,
      ({ message, stdout }) => Promise.reject(new Error(`${message}\n${stdout}`)),
    );
  return {
    root,
    write,
    run,
    install: (...specs) => run('npm', 'install', '--prefer-offline', '--no-audit', ...specs),
  };
}

import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { tryLock } from '@langevin/files/node';
import { expect, onTestFinished, test } from 'vitest';

function scratch() {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  mkdirSync(join(root, 'run'));
  return [join(root, 'run'), join(root, 'copy')];
}

test('a lock has one holder until it is released, and a copy of its folder is free', async () => {
  const [folder, copy] = scratch();
  const lock = await tryLock(join(folder, 'a'));
  expect(await tryLock(join(folder, 'a'))).toEqual({ holder: { pid: process.pid, host: hostname() } });
  cpSync(folder, copy, { recursive: true });
  for (const path of [join(folder, 'b'), join(copy, 'a')]) (await tryLock(path)).release();
  lock.release();
  (await tryLock(join(folder, 'a'))).release();
  expect(readdirSync(folder)).toEqual([]);
});

test('the lock of a killed process is free at once', async () => {
  const [folder] = scratch();
  const code = `import { tryLock } from '@langevin/files/node';
    await tryLock(process.argv[1]);
    process.kill(process.pid, 'SIGKILL');`;
  spawnSync(process.execPath, ['--input-type=module', '-e', code, join(folder, 'a')], {
    cwd: new URL('.', import.meta.url),
  });
  expect(readdirSync(folder)).toHaveLength(1);
  (await tryLock(join(folder, 'a'))).release();
  expect(readdirSync(folder)).toEqual([]);
});

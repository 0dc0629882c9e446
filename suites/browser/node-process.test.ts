import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { expect, onTestFinished, test } from 'vitest';
import { dawnEnvironment } from './dawn.js';
import { runNode } from './runner.js';

const IMPORTS = `
  import { normalNoise, randomKey, useBackend } from '@langevin/backend';
  import { webgpu } from '@langevin/backend-webgpu';
  import * as tf from '@tensorflow/tfjs-core';`;

test.each([
  ['after a read', 'await noise.data(); process.exitCode = 3;'],
  ['with work still queued', 'for (let n = 0; n < 100; n++) tf.add(noise, n); process.exitCode = 3;'],
  ['by process.exit during a read', 'noise.data(); process.exit(3);'],
  ['after garbage collection', 'gc(); await noise.data(); gc(); process.exitCode = 3;'],
])('a process ends with its own exit code %s', async (_, ending) => {
  const source = `${IMPORTS} await useBackend(webgpu()); const noise = normalNoise([randomKey(0)], [4096]); ${ending}`;
  expect(await runNode(source, { flags: ['--expose-gc'] })).toEqual({ exit: 3, stdout: '', stderr: '' });
});

test("the driver's threads have ended before the process unloads it", async () => {
  const { stdout } = await runNode(`${IMPORTS}
    import { readdirSync, readFileSync } from 'node:fs';
    const names = () => readdirSync('/proc/self/task').map((id) => readFileSync('/proc/self/task/' + id + '/comm'));
    const isDriverRunning = () => console.log(names().some((name) => name.includes('Thread<')));
    await useBackend(webgpu());
    normalNoise([randomKey(0)], [4096]).data();
    isDriverRunning();
    process.on('exit', isDriverRunning);
    process.exit();`);
  expect(stdout).toBe('true\nfalse\n');
});

test.each([
  ['no driver', { VK_ICD_FILENAMES: join(tmpdir(), 'no-such-driver.json') }, /Dawn found no adapter/],
  ['a software adapter', {}, /software/],
])('a start that fails on %s prints nothing and registers nothing', async (_, changes, reason) => {
  const { exit, stdout, stderr } = await runNode(
    `${IMPORTS}
    const reason = await webgpu().start({ isLast: false }).catch((error) => error.message);
    console.log(JSON.stringify([reason, tf.engine().backendNames(), tf.getKernelsForBackend('webgpu')]));`,
    { env: { ...dawnEnvironment(), ...changes } },
  );
  expect({ exit, stderr }).toEqual({ exit: 0, stderr: '' });
  expect(JSON.parse(stdout)).toEqual([expect.stringMatching(reason), [], []]);
});

test('an app without Dawn bundles, and is told what to install', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'langevin-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const outfile = join(folder, 'app.mjs');
  const entry = fileURLToPath(new URL('../../packages/backend-webgpu/dist/dawn.js', import.meta.url));
  await build({ entryPoints: [entry], bundle: true, format: 'esm', outfile });
  const { stderr } = await runNode(`await (await import('${pathToFileURL(outfile)}')).loadDawn();`, {
    env: { ...dawnEnvironment(), NODE_PATH: '' },
  });
  expect(stderr).toMatch(/Error: WebGPU in Node needs the package "webgpu"/);
});

test('a synchronous read says what to do instead', async () => {
  const { stderr } = await runNode(`${IMPORTS} await useBackend(webgpu()); tf.add(1, 1).dataSync();`);
  expect(stderr).toMatch(/InputError: .*await tensor\.data\(\)/);
});

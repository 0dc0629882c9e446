import { existsSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';

const { path, write, start, succeeds } = workspace();

// A backbone that holds the main thread for as long as the file in HOLD exists.
const BACKBONES = new URL('../../packages/backbones/dist/index.js', import.meta.url);
const PLUGIN = `
import { existsSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { layers, registerBackbone } from '${BACKBONES}';
const z = createRequire('${BACKBONES}')('zod');
const { HOLD = '' } = process.env;
registerBackbone({
  type: 'held',
  schema: z.strictObject({}),
  build(_, { outChannels }, scope) {
    const conv = layers.conv(scope.child('conv'), 1, outChannels);
    return (x, pass) => {
      if (existsSync(HOLD)) writeFileSync(HOLD + '.reached', '');
      while (existsSync(HOLD)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
      return conv(x, pass);
    };
  },
});`;
const TRAIN = 'train --data data --config held.yaml --plugin held.mjs';

async function until({ child, output }, isReady) {
  while (!isReady()) {
    if (child.exitCode !== null || child.signalCode !== null)
      throw new Error(`The command ended with ${child.signalCode ?? child.exitCode}:\n${output.stderr}`);
    await sleep(10);
  }
}

/** Starts a command, and waits until it has said by itself that a step is taking long. */
async function held(line, hold) {
  const running = start(line, { env: { HOLD: hold } });
  await until(running, () => /\d+\/\d+/.test(running.output.stderr));
  write(hold, '');
  await until(
    running,
    () => existsSync(path(`${hold}.reached`)) && running.output.stderr.includes('into this step'),
  );
  return running;
}

beforeAll(async () => {
  write('held.mjs', PLUGIN);
  write(
    'held.yaml',
    'model: { backbone: { type: held }, numInferenceSteps: 2 }\ntraining: { previewEvery: 0 }',
  );
  await succeeds(`${TRAIN} --out run --steps 1`);
});

test.concurrent('a second Ctrl-C ends a step that would never end', async () => {
  const running = await held(
    'sample run --plugin held.mjs --n 100000 --batch-size 1 --out a.png',
    'sampling',
  );
  running.child.kill('SIGINT');
  await until(running, () => running.output.stderr.includes('Press Ctrl-C again'));
  running.child.kill('SIGINT');
  await running.ended;
  expect(running.child.signalCode).toBe('SIGINT');
});

test.concurrent('one Ctrl-C within a long step, and its echo, still save the run', async () => {
  const running = await held(`${TRAIN} --out stopped --steps 1000000`, 'training');
  running.child.kill('SIGINT');
  running.child.kill('SIGINT');
  await until(running, () => running.output.stderr.includes('Press Ctrl-C again'));
  rmSync(path('training'));
  expect([(await running.ended).code, existsSync(path('stopped/checkpoint.safetensors'))]).toEqual([
    130,
    true,
  ]);
});

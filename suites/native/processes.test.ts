import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { TENSORFLOW } from './built.js';

const here = import.meta.dirname;
const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;

// The two packages have the same code and differ in their libtensorflow, so this is a GPU package with no GPU.
const gpuFolder = mkdtempSync(join(tmpdir(), 'langevin-cuda-'));
mkdirSync(join(gpuFolder, 'node_modules/@tensorflow'), { recursive: true });
symlinkSync(
  join(TENSORFLOW, 'node_modules/@tensorflow/tfjs-node'),
  join(gpuFolder, 'node_modules/@tensorflow/tfjs-node-gpu'),
);
afterAll(() => rmSync(gpuFolder, { recursive: true }));

function train(node, env, cwd = here) {
  const { error, status, stdout, stderr } = spawnSync(node, [join(here, 'short-training.js')], {
    cwd,
    env: { ...process.env, TF_CPP_MIN_LOG_LEVEL: undefined, ...env },
    encoding: 'utf8',
  });
  expect({ error, status, stderr }).toEqual({ error: undefined, status: 0, stderr: '' });
  const report = JSON.parse(stdout);
  expect(report.backend).toMatchObject({
    name: 'native',
    device: expect.stringMatching(/^TensorFlow 2\S+ on the CPU$/),
  });
  expect(mean(report.losses.slice(-10))).toBeLessThan(mean(report.losses.slice(0, 10)) / 2);
  expect(report.pixels.filter(Number.isFinite)).toHaveLength(128);
  expect(report.cores).toHaveLength(1);
  return report;
}

test('a training finds the binding from the current folder, prints nothing, and its loss falls', () => {
  const { backend } = train(process.execPath, { LANGEVIN_TENSORFLOW: undefined }, TENSORFLOW);
  expect(backend.skipped[0].reason).toMatch(/tfjs-node-gpu is not installed/);
});

test('cuda() refuses a TensorFlow on the CPU, and native() still starts', () => {
  const { backend } = train(process.execPath, { LANGEVIN_TENSORFLOW: gpuFolder });
  expect(backend.skipped).toEqual([
    { name: 'cuda', reason: expect.stringMatching(/^TensorFlow fell back to the CPU: .+$/) },
  ]);
});

test('on Node 24, cuda() gives its cause and native() trains', () => {
  expect(process.env.NODE_24, 'NODE_24 must be the path of a Node 24 executable').toBeTruthy();
  const { node, backend } = train(process.env.NODE_24, {
    LANGEVIN_TENSORFLOW: gpuFolder,
    CUDA_VISIBLE_DEVICES: '-1',
  });
  expect(node).toMatch(/^v24\./);
  expect(backend.skipped[0].reason).toMatch(/fell back to the CPU: CUDA_VISIBLE_DEVICES="-1" hides/);
});

test('the build script does nothing in a folder that is built', () => {
  const script = join(here, '../../packages/backend-node/bin/langevin-build-tensorflow.js');
  const { status, stderr } = spawnSync(process.execPath, [script, TENSORFLOW], {
    env: { PATH: '' },
    encoding: 'utf8',
  });
  expect(stderr).toMatch(/^TensorFlow is ready/);
  expect(status).toBe(0);
});

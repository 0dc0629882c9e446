import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { PACKAGE, TENSORFLOW } from './built.js';

const here = import.meta.dirname;
const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;

const scratch = mkdtempSync(join(tmpdir(), 'langevin-stock-'));
afterAll(() => rmSync(scratch, { recursive: true }));

/** A folder with tfjs-node's binding as it is published, under both names. Only its libtensorflow is ours. */
function stockFolder() {
  const root = join(scratch, 'node_modules/@tensorflow/tfjs-node');
  mkdirSync(join(root, 'lib/napi-v8'), { recursive: true });
  symlinkSync(join(PACKAGE, 'dist'), join(root, 'dist'));
  symlinkSync(root, `${root}-gpu`);
  const libraries = join(PACKAGE, 'deps/tensorflow');
  execFileSync(
    process.env.CXX || 'c++',
    [
      ...[
        '-std=c++17',
        '-shared',
        '-fPIC',
        '-DNAPI_VERSION=8',
        `-I${join(process.execPath, '../../include/node')}`,
      ],
      ...[`-I${libraries}/include`, 'binding/tfjs_backend.cc', 'binding/tfjs_binding.cc'],
      ...[`-L${libraries}`, '-l:libtensorflow_cc.so.2', '-l:libtensorflow_framework.so.2'],
      ...[`-Wl,-rpath,${libraries}`, '-o', join(root, 'lib/napi-v8/tfjs_binding.node')],
    ],
    { cwd: PACKAGE },
  );
  return scratch;
}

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

test('the stock binding is found from the current folder, and trains as ours does with XLA', () => {
  const stock = train(process.execPath, { LANGEVIN_TENSORFLOW: undefined }, stockFolder());
  expect(stock.backend.skipped).toEqual([
    {
      name: 'cuda',
      reason: expect.stringMatching(/^TensorFlow fell back to the CPU: no NVIDIA driver is loaded/),
    },
  ]);
  const ours = train(process.execPath, {
    LANGEVIN_FUSION: 'xla',
    CUDA_VISIBLE_DEVICES: '4,5,6',
    OMPI_COMM_WORLD_LOCAL_RANK: '1',
  });
  expect(ours.env).toEqual({ CUDA_VISIBLE_DEVICES: '5', TF_FORCE_GPU_ALLOW_GROWTH: 'true' });
  for (let step = 0; step < 10; step++) expect(ours.losses[step]).toBeCloseTo(stock.losses[step], 3);
});

test('on Node 24, cuda() gives its cause and native() trains', () => {
  expect(process.env.NODE_24, 'NODE_24 must be the path of a Node 24 executable').toBeTruthy();
  const { node, backend } = train(process.env.NODE_24, { CUDA_VISIBLE_DEVICES: '-1' });
  expect(node).toMatch(/^v24\./);
  expect(backend.skipped[0].reason).toMatch(/fell back to the CPU: CUDA_VISIBLE_DEVICES="-1" hides/);
});

test('the build script does nothing in a folder that is built', () => {
  const script = join(here, '../../packages/backend-node/bin/langevin-build-tensorflow.js');
  const { status, stderr } = spawnSync(process.execPath, [script, '--cuda', TENSORFLOW], {
    env: { PATH: '' },
    encoding: 'utf8',
  });
  expect(stderr).toMatch(/^TensorFlow is ready/);
  expect(status).toBe(0);
});

// What can be shown of the CUDA build without a GPU.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { PACKAGE } from './built.js';

const here = import.meta.dirname;
const NVIDIA = realpathSync(join(PACKAGE, 'deps/nvidia'));
const scratch = mkdtempSync(join(tmpdir(), 'langevin "cuda" '));
afterAll(() => rmSync(scratch, { recursive: true }));

const start = (env = {}) =>
  JSON.parse(
    execFileSync(process.execPath, [join(here, 'start-cuda.js')], { env: { ...process.env, ...env } }),
  );

test("TensorFlow loads the build's own NVIDIA libraries, and cuda() says that only the driver is missing", () => {
  const { reason, libraries, refusesUnseededNoise } = start();
  expect(reason).toMatch(/no NVIDIA driver is installed \(libcuda\.so\.1 .+ CUDA 12 libraries all load\.$/);
  const own = libraries.map((path) => realpathSync(path)).filter((path) => path.startsWith(NVIDIA));
  expect(own.map((path) => basename(path))).toEqual(
    expect.arrayContaining([
      ...['libcudart.so.12', 'libcublas.so.12', 'libcublasLt.so.12', 'libcudnn.so.9'],
      ...['libcufft.so.11', 'libcusolver.so.11', 'libcusparse.so.12'],
    ]),
  );
  expect(refusesUnseededNoise).toBe(false);
});

test('what cuDNN loads later has all that it links to, and ptxas runs', () => {
  const parts = ['cudnn', 'cuda_nvrtc'].flatMap((name) =>
    readdirSync(join(NVIDIA, name, 'lib'))
      .filter((file) => file.includes('.so'))
      .map((file) => join(NVIDIA, name, 'lib', file)),
  );
  expect(parts.map((path) => basename(path))).toEqual(
    expect.arrayContaining(['libcudnn_graph.so.9', 'libnvrtc.so.12']),
  );
  expect(String(execFileSync('ldd', parts))).not.toContain('not found');
  expect(String(execFileSync(join(NVIDIA, 'cuda_nvcc/bin/ptxas'), ['--version']))).toContain('release 12.');
});

test('cuda() names the files that a damaged build lacks', () => {
  const root = join(scratch, 'node_modules/@tensorflow/tfjs-node-gpu');
  cpSync(join(PACKAGE, 'lib'), join(root, 'lib'), { recursive: true });
  symlinkSync(join(PACKAGE, 'dist'), join(root, 'dist'));
  for (const part of ['deps/tensorflow', 'deps/nvidia']) {
    mkdirSync(join(root, part), { recursive: true });
    for (const name of readdirSync(join(PACKAGE, part)).filter((name) => !/cudnn|nvcc/.test(name)))
      symlinkSync(join(PACKAGE, part, name), join(root, part, name));
  }
  mkdirSync(join(root, 'deps/nvidia/cuda_nvcc'));
  // XLA ends the process if it cannot parse its flags, which hold this folder's awkward name.
  expect(start({ LANGEVIN_TENSORFLOW: scratch, LANGEVIN_FUSION: 'xla' }).reason).toMatch(
    /it cannot load libcudnn\.so, ptxas, libdevice\.10\.bc\. Remove .+ Also, no NVIDIA driver/,
  );
});

test.each([
  [11_040, 100, 'the NVIDIA driver runs CUDA 11.4 at most'],
  [12_080, 100, 'the NVIDIA driver finds no GPU with CUDA_VISIBLE_DEVICES=0'],
  [13_000, 803, 'the NVIDIA driver does not start (CUDA_ERROR_SYSTEM_DRIVER_MISMATCH)'],
  [12_080, 0, "The Tesla V100 has compute capability 7.0, and this build's cuDNN needs 7.5"],
])('with a mock driver of version %d that gives error %d, cuda() says so', (version, code, reason) => {
  const words = ['-shared', '-fPIC', `-DVERSION=${version}`, `-DCODE=${code}`, join(here, 'mock-driver.c')];
  execFileSync('cc', [...words, '-Wl,-soname,libcuda.so.1', '-o', join(scratch, 'libcuda.so.1')]);
  expect(start({ LD_LIBRARY_PATH: scratch }).reason).toContain(reason);
});

test('TF_DETERMINISTIC_OPS reaches TensorFlow', () => {
  expect(start({ TF_DETERMINISTIC_OPS: '1' }).refusesUnseededNoise).toBe(true);
});

test("TensorFlow's own switch for TF32 follows NVIDIA's variable", () => {
  expect([start().usesTf32, start({ NVIDIA_TF32_OVERRIDE: '1' }).usesTf32]).toEqual([0, 1]);
});

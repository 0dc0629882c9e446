import './built.js';
import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';

const CLI = resolve(import.meta.dirname, '../../apps/cli/bin/langevin.js');
const report = (backend) =>
  spawnSync(process.execPath, [CLI, 'doctor', '--report', backend], { encoding: 'utf8' });

test("the report has every check pass on the CUDA build's CPU device, and times it", () => {
  const { status, stdout } = report('native');
  expect(stdout).toMatch(/^Backend +native: TensorFlow 2\.22\.0 on the CPU\nChecks +(\d{3,}) of \1 pass\n/m);
  expect(stdout).toMatch(/^ +small UNet.*: [\d.]+ ms per step .* a second run gives the same bytes$/m);
  expect(status).toBe(0);
});

test('without a GPU, the report on cuda says what is missing, and fails', () => {
  const { status, stdout, stderr } = report('cuda');
  expect(stdout).toMatch(/^Checks +FAILED: .*no NVIDIA driver is installed.*libraries all load\.$/m);
  expect(stderr).toMatch(/^error: The checks of cuda did not run/m);
  expect(status).toBe(1);
});

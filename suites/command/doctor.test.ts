import { expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { canRunCpu } from '../../packages/backend-cpu/test/machine.js';

const { succeeds, refuses } = workspace();

test('doctor gives each backend a speed or a reason', async () => {
  const { stdout } = await succeeds('doctor', { env: { LANGEVIN_TENSORFLOW: '' } });
  expect(stdout).toMatch(/^wasm +WebAssembly.*\n +trains .* [\d.]+ images\/s/m);
  expect(stdout).toMatch(
    canRunCpu ? /^cpu +(AVX-512|AVX2|NEON).*\n.* agrees with wasm/m : /^cpu +cannot start: \w/m,
  );
  expect(stdout).toMatch(/^webgpu +(cannot start: \w|.*\n.* agrees with wasm)/m);
  expect(stdout).toMatch(/^cuda +cannot start: .*tfjs-node-gpu/m);
  expect(stdout).toMatch(/^native +cannot start: .*tfjs-node/m);
});

test('a backend asked for by name fails with the reason', () =>
  refuses('train --out run --backend cuda', /cuda: .*tfjs-node-gpu/));

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { cuda, native } from '../dist/index.js';

let folder = '';
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'langevin-missing-'));
  vi.stubEnv('LANGEVIN_TENSORFLOW', folder);
});
afterEach(() => {
  vi.unstubAllEnvs();
  rmSync(folder, { recursive: true });
});

describe.each([
  ['cuda', cuda, '@tensorflow/tfjs-node-gpu'],
  ['native', native, '@tensorflow/tfjs-node'],
])('%s', (name, candidate, packageName) => {
  test('has its name and takes no options', () => {
    expect(candidate().name).toBe(name);
    expect(() => candidate({ threads: 2 })).toThrow(/takes no options/);
  });

  test('says how to install a missing package', async () => {
    vi.stubEnv('LANGEVIN_TENSORFLOW', undefined);
    await expect(candidate().start()).rejects.toThrow(
      `${packageName} is not installed. Run "npm install ${packageName}"`,
    );
  });

  test('refuses a LANGEVIN_TENSORFLOW that holds nothing', async () => {
    await expect(candidate().start()).rejects.toThrow(`LANGEVIN_TENSORFLOW is ${folder}, which holds no`);
  });

  test('says in one line that the binding is missing, or broken', async () => {
    const lib = join(folder, 'node_modules', packageName, 'lib/napi-v8');
    mkdirSync(lib, { recursive: true });
    await expect(candidate().start()).rejects.toThrow(/^.+ has no compiled binding\. Run "npm rebuild .+$/);
    writeFileSync(join(lib, 'tfjs_binding.node'), 'cut short');
    await expect(candidate().start()).rejects.toThrow(/^The binding of .+ does not load .+ again\.$/);
  });
});

import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { writeFileAtomically } from '../src/atomic-write.js';

// As on Windows, when another handle has the target open.
vi.mock('node:fs/promises', async (original) => {
  const fs = await original();
  const rename = async (from, to) => {
    if (existsSync(to)) throw Object.assign(new Error('not permitted'), { code: 'EPERM' });
    await fs.rename(from, to);
  };
  return { ...fs, rename };
});

test('a file that may be moved but not replaced is written all the same', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'langevin-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'a'), 'old');
  await writeFileAtomically(join(folder, 'a'), 'new');
  expect(readdirSync(folder)).toEqual(['a']);
  expect(readFileSync(join(folder, 'a'), 'utf8')).toBe('new');
});

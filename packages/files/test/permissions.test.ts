import { chmodSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { writeFilesAtomically } from '@langevin/files/node';
import { expect, onTestFinished, test } from 'vitest';

test.each([0o600, 0o664])('a file of mode %i keeps it, from before it is replaced', async (mode) => {
  const folder = mkdtempSync(join(tmpdir(), 'langevin-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'file');
  writeFileSync(path, 'old');
  chmodSync(path, mode);
  const before = statSync(path).mode;
  const modes = () => readdirSync(folder).map((name) => statSync(join(folder, name)).mode);
  await writeFilesAtomically([[path, 'new']], () => expect(modes()).toEqual([before, before]));
  expect(modes()).toEqual([before]);
});

import {
  appendFileSync,
  mkdtempSync,
  renameSync,
  rmSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { InputError } from '@langevin/config';
import { FileSource, writeFileAtomically } from '@langevin/files/node';
import { expect, onTestFinished, test } from 'vitest';

function opened() {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  const path = join(root, 'weights');
  writeFileSync(path, Uint8Array.of(0, 1, 2, 3, 4, 5));
  // An hour back, so that a write shows however coarse the disk's clock is.
  utimesSync(path, new Date(), new Date(Date.now() - 3_600_000));
  const file = new FileSource(path);
  onTestFinished(() => {
    file.close();
    rmSync(root, { recursive: true });
  });
  return { path, file };
}

test('a range is read into a view of shared memory, and nothing around it', () => {
  const memory = new Uint8Array(new SharedArrayBuffer(5)).fill(9);
  opened().file.readInto(memory.subarray(1, 4), 2);
  expect([...memory]).toEqual([9, 2, 3, 4, 9]);
});

test.each([
  ['renamed', (path) => renameSync(path, `${path}.old`)],
  ['deleted', (path) => rmSync(path)],
  ['replaced', (path) => writeFileAtomically(path, 'other bytes')],
])('a retained file that is %s keeps its bytes until it is released', async (_, change) => {
  const { path, file } = opened();
  file.retain();
  file.close();
  await change(path);
  expect([...file.subarray(3, 6)]).toEqual([3, 4, 5]);
  file.release();
  expect(() => file.subarray(3, 6)).toThrow(InputError);
});

test.each([
  ['was cut short', (path) => truncateSync(path, 4)],
  ['has changed', (path) => appendFileSync(path, 'x')],
  ['has changed', (path) => writeFileSync(path, 'sixsix')],
])('%#: a file that %s is named, whichever range is read', (fault, change) => {
  const { path, file } = opened();
  change(path);
  for (const start of [0, 4]) expect(() => file.subarray(start, start + 2)).toThrow(`${path} ${fault}`);
});

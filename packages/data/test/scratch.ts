import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A folder with the given files, for the length of one test. */
export function folderWith(files) {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), contents);
  }
  return root;
}

export async function bytesOf(dataset) {
  const { values, labels } = await dataset.read([...Array(dataset.size).keys()]);
  return { bytes: [...values].map((value) => Math.round((value + 1) * 127.5)), labels };
}

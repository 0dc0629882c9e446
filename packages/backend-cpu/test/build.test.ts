import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { LOCAL_PLATFORM } from '../scripts/compile.js';
import { buildLocally } from '../scripts/local-build.js';

let root = '';
const builds = () => join(root, 'builds');
const addon = () => join(builds(), `${LOCAL_PLATFORM}.node`);

/** Sets CC to a script that stands in for a compiler. */
function useCompiler(script) {
  writeFileSync(join(root, 'cc.cjs'), script);
  vi.stubEnv('CC', `node ${join(root, 'cc.cjs')}`);
}
const writing = (text) => `require('fs').writeFileSync(process.argv.at(-1), '${text}')`;

beforeEach(() => {
  root = mkdtempSync(join(tmpdir(), 'langevin-'));
});
afterEach(() => {
  vi.unstubAllEnvs();
  rmSync(root, { recursive: true });
});

test('an addon is built again only when it is missing or stale', async () => {
  const buildAs = async (text) => {
    useCompiler(writing(text));
    expect(await buildLocally(builds())).toBeUndefined();
    return readFileSync(addon(), 'utf8');
  };
  expect(await buildAs('first')).toBe('first');
  expect(await buildAs('needless')).toBe('first');
  rmSync(addon());
  expect(await buildAs('missing')).toBe('missing');
  writeFileSync(join(builds(), `${LOCAL_PLATFORM}.hash`), 'of other sources');
  expect(await buildAs('stale')).toBe('stale');
});

test('a failure gives one line, and leaves no stale addon', async () => {
  useCompiler(writing('old'));
  await buildLocally(builds());
  rmSync(join(builds(), `${LOCAL_PLATFORM}.hash`));
  useCompiler("console.error('In loops.c:\\nerror: too old\\n1 more'); process.exit(1)");
  expect(await buildLocally(builds())).toBe('node failed (error: too old)');
  expect(readdirSync(builds())).toEqual([]);
});

test('with no compiler it names those that it tried', async () => {
  vi.stubEnv('CC', '');
  vi.stubEnv('PATH', root);
  expect(await buildLocally(builds())).toMatch(/^no C compiler was found \(tried .*clang.*zig\)$/);
});

// A cached model keeps working, whatever the hub or the disk does next.
import {
  chmodSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { InputError } from '@langevin/config';
import { writeSafetensors } from '@langevin/files';
import { withFolder } from '@langevin/hub/node';
import { expect, test, vi } from 'vitest';
import { readTensors } from '../src/weights/read-tensors.js';
import { expectFiles, filesOf, ID, LARGE, plainServer, readAll, setUp } from './mock-hub.js';

const [FIRST, SECOND] = [filesOf(1), filesOf(2)];

/** As a loader does, it refuses a model that lacks a file. */
const load = (source = ID) =>
  withFolder(source, {}, async (folder) => {
    const files = await readAll(folder);
    if (!files[LARGE]) throw new InputError('It has no weights.');
    return files;
  });

const forbid = (server) => {
  server.intercept = ({ url }, response) =>
    !url.endsWith('.json') && response.writeHead(403, { 'x-error-message': 'Not for you' }).end();
};

test.each([
  ['gives 403 for its weights', (hub) => forbid(hub), 'HTTP 403, "Not for you"'],
  [
    'asks for a long wait',
    (hub) => {
      hub.intercept = ({ url }, response) =>
        !url.endsWith('.json') && response.writeHead(429, { 'retry-after': 300 }).end();
    },
    'HTTP 429',
  ],
  ['has no weights', (hub) => hub.publish({ 'config.json': SECOND['config.json'] }), 'no weights'],
  [
    'finds no room on the disk',
    (_, repo) => writeFileSync(join(repo, 'snapshots', _.main), ''),
    'could not be saved',
  ],
])('the cached commit loads, with the reason, when a new one %s', async (_, spoil, reason) => {
  const { hub, repo, warnings } = await setUp();
  const first = hub.main;
  await load();
  hub.publish(SECOND);
  spoil(hub, repo);
  await expectFiles(load(), FIRST);
  expect(warnings).toEqual([expect.stringMatching(`${reason}.*of the commit ${first.slice(0, 12)}`)]);
});

test('a whole commit is found after the branch has moved to one that is cached in part', async () => {
  const { hub } = await setUp();
  await load();
  hub.publish(SECOND);
  await withFolder(ID, {}, (folder) => folder.read('config.json'));
  hub.stop();
  await expectFiles(load(), FIRST);
});

test('a rate limit is waited for only if the cache is not enough', async () => {
  const { hub, repo, warnings } = await setUp();
  await load();
  // Python leaves no record of the files that a model lacks.
  rmSync(join(repo, '.no_exist'), { recursive: true });
  const limitFor = (seconds) => {
    hub.intercept = (_, response) => {
      if (warnings.some((line) => line.includes('Waiting'))) return false;
      return response.writeHead(429, { ratelimit: `"resolvers";r=0;t=${seconds}` }).end();
    };
  };
  limitFor(500);
  await expectFiles(load(), FIRST);
  rmSync(join(repo, 'snapshots', hub.main, LARGE));
  limitFor(1);
  await expectFiles(load(), FIRST);
});

const DAMAGES = [
  ['cut short', (file) => truncateSync(file, 999)],
  ['changed', (file) => writeFileSync(file, SECOND[LARGE])],
  ['deleted', (file) => rmSync(realpathSync(file))],
];

test.each(DAMAGES)('a cached file that is %s is fetched again, or else refused', async (_, damage) => {
  const { hub, repo } = await setUp();
  const file = join(repo, 'snapshots', hub.main, LARGE);
  await load();
  damage(file);
  await expectFiles(load(), FIRST);
  damage(file);
  vi.stubEnv('HF_HUB_OFFLINE', '1');
  await expect(load()).rejects.toThrow('weights.bin is damaged in the cache');
});

test('a copy that is cut short, in a cache without links, is fetched again', async () => {
  const { hub, repo } = await setUp();
  const file = join(repo, 'snapshots', hub.main, LARGE);
  await load();
  for (const path of [file, join(repo, 'blobs')]) rmSync(path, { recursive: true });
  writeFileSync(file, FIRST[LARGE].subarray(0, 999));
  await expectFiles(load(), FIRST);
});

test.each(DAMAGES)('the file of a URL that is %s is fetched again', async (_, damage) => {
  const [{ home }, server] = [await setUp(), await plainServer()];
  await load(server.origin);
  const files = readdirSync(join(home, 'langevin')).map((name) => join(home, 'langevin', name));
  damage(files.find((file) => statSync(file).size === FIRST[LARGE].length));
  await expectFiles(load(server.origin), FIRST);
  server.stop();
  await expectFiles(load(server.origin), FIRST);
});

test('a URL whose update fails halfway gives all of its old files, and then all of its new ones', async () => {
  const [, server] = [await setUp(), await plainServer()];
  await load(server.origin);
  server.files = SECOND;
  forbid(server);
  await expectFiles(load(server.origin), FIRST);
  server.files = {};
  server.intercept = undefined;
  await expectFiles(load(server.origin), FIRST);
  server.files = SECOND;
  await load(server.origin);
  server.stop();
  await expectFiles(load(server.origin), SECOND);
});

test('a file that is fetched again keeps the permissions that the user gave it', async () => {
  const [{ hub, home, repo }, server] = [await setUp(), await plainServer()];
  for (const source of [ID, server.origin]) await load(source);
  const files = readdirSync(home, { recursive: true })
    .map((name) => join(home, name))
    .filter((path) => statSync(path).isFile());
  for (const file of files) chmodSync(file, 0o600);
  truncateSync(join(repo, 'snapshots', hub.main, LARGE), 999);
  await load();
  hub.publish(SECOND);
  server.files = SECOND;
  for (const source of [ID, server.origin]) await expectFiles(load(source), SECOND);
  expect(readFileSync(join(repo, 'refs/main'), 'utf8')).toBe(hub.main);
  expect(files.filter((file) => statSync(file).mode & 0o077)).toEqual([]);
});

test.each([
  ['net.safetensors', ['fp16', 'bf16', ''], 'net.safetensors'],
  ['net.fp16.safetensors', undefined, 'net.fp16.safetensors'],
  ['net.bin', undefined, 'net.bin'],
  ['net.bf16.safetensors', undefined, 'net.safetensors'],
  ['net.safetensors', ['bf16', ''], 'net.bf16.safetensors'],
  ['net.safetensors', 'fp16', 'net.fp16.safetensors'],
])('with %s cached, the variants %j load %s', async (cached, variants, loaded) => {
  const { hub } = await setUp();
  const names = ['net.safetensors', 'net.fp16.safetensors', 'net.bf16.safetensors', 'net.bin'];
  const weights = (name) =>
    Buffer.from(writeSafetensors({ [name]: { shape: [], values: Float32Array.of(1) } }));
  const files = Object.fromEntries(names.map((name) => [name, weights(name)]));
  hub.publish(files);
  await withFolder(ID, {}, (folder) => folder.read(cached));
  hub.publish({ ...files, ...FIRST });
  const [[name]] = await withFolder(ID, {}, (folder) => readTensors(folder, '', 'net', variants));
  expect(name).toBe(loaded);
});

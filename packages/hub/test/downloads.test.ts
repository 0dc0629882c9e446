import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { request as forward } from 'node:http';
import { join } from 'node:path';
import { withFolder as inBrowser } from '@langevin/hub';
import { withFolder } from '@langevin/hub/node';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readTensors } from '../src/weights/read-tensors.js';
import {
  digest,
  expectFiles,
  filesOf,
  ID,
  LARGE,
  plainServer,
  readAll,
  send,
  serve,
  setUp,
} from './mock-hub.js';

const [FIRST, SECOND] = [filesOf(1), filesOf(2)];
const HASH = digest('sha256', FIRST[LARGE]);
const load = (options = {}, source = ID) => withFolder(source, options, readAll);
const busy = (_, response) => response.writeHead(503, { 'retry-after': 0 }).end();
const rangesOf = (server) => server.gets().map(({ range }) => range);

test('a model id downloads once, with progress, and then only what a new commit changes', async () => {
  const { hub, repo } = await setUp();
  const progress = [];
  await expectFiles(load({ onProgress: (each) => progress.push(each) }), FIRST);
  expect(progress.at(-1)).toEqual({ file: LARGE, loaded: 50_000, total: 50_000 });
  hub.requests.length = 0;
  await expectFiles(load(), FIRST);
  expect(hub.requests).toHaveLength(1);

  const changed = { ...FIRST, 'config.json': SECOND['config.json'] };
  hub.publish(changed);
  await expectFiles(load(), changed);
  expect([hub.storage.gets().length, readFileSync(join(repo, 'refs/main'), 'utf8')]).toEqual([1, hub.main]);
});

test('all files come from the commit of the first read, which then loads with no request', async () => {
  const { hub } = await setUp();
  const first = hub.main;
  const loading = withFolder(ID, { revision: 'refs/pr/1' }, async (folder) => {
    await folder.read('absent.json');
    expect(folder.revision).toBe(first);
    hub.publish(SECOND);
    return readAll(folder);
  });
  await expectFiles(loading, FIRST);
  hub.requests.length = 0;
  await expectFiles(load({ revision: first }), FIRST);
  expect(hub.requests).toEqual([]);
});

test('a mirror whose 404 names no commit is pinned all the same, and that 404 is not recorded', async () => {
  const { hub, repo } = await setUp();
  hub.intercept = ({ url }, response) => url.endsWith('absent.json') && response.writeHead(404).end();
  const revision = await withFolder(ID, {}, (folder) =>
    folder.read('absent.json').then(() => folder.revision),
  );
  await load();
  expect([revision, existsSync(join(repo, '.no_exist'))]).toEqual([hub.main, false]);
  hub.stop();
  await expectFiles(load({ revision }), FIRST);
});

test.each([
  ['is down', (hub) => hub.stop()],
  ['is busy', (hub) => Object.assign(hub, { intercept: busy })],
  ['never answers', (hub) => Object.assign(hub, { intercept: () => true })],
  ...[200, 401, 404].map((status) => [
    `answers ${status} to everything`,
    (hub) => Object.assign(hub, { intercept: (_, response) => response.writeHead(status).end() }),
  ]),
])('a cached model loads, with a warning, when the hub %s', async (_, spoil) => {
  const { hub, warnings } = await setUp();
  await load();
  spoil(hub);
  vi.stubEnv('HF_HUB_ETAG_TIMEOUT', '0.2');
  await expectFiles(load(), FIRST);
  expect(warnings).toEqual([expect.stringContaining('The cached files are used')]);
});

test('a failed update leaves the last commit in use, and HF_HUB_OFFLINE asks nothing', async () => {
  const { hub } = await setUp();
  await load();
  hub.publish(SECOND);
  hub.storage.intercept = busy;
  await expectFiles(load(), FIRST);
  expect(hub.storage.gets()).toHaveLength(1 + 6);
  vi.stubEnv('HF_HUB_OFFLINE', 'TRUE');
  hub.requests.length = 0;
  await expectFiles(load(), FIRST);
  await expect(load({}, 'someone/else')).rejects.toThrow('HF_HUB_OFFLINE is set, and it is not in the cache');
  await expect(withFolder(ID, {}, (folder) => readTensors(folder, '', 'model'))).rejects.toThrow(
    'has no model.safetensors or pytorch_model.bin. HF_HUB_OFFLINE is set',
  );
  expect(hub.requests).toEqual([]);
});

test('a busy hub is asked again, and a file that it cannot describe does not count as missing', async () => {
  const { hub } = await setUp();
  hub.intercept = (...both) => hub.requests.length % 3 > 0 && busy(...both);
  await expectFiles(load(), FIRST);
  hub.intercept = (request, response) => request.url.endsWith('other.json') && busy(request, response);
  const loading = withFolder(ID, {}, (folder) =>
    folder.read('config.json').then(() => folder.read('other.json')),
  );
  await expect(loading).rejects.toThrow('HTTP 503');
});

test('a download resumes after a break and after a stall', async () => {
  const { storage } = (await setUp()).hub;
  vi.stubEnv('HF_HUB_DOWNLOAD_TIMEOUT', '1');
  storage.intercept = (request, response) =>
    send(request, response, FIRST[LARGE], { limit: 20_000, after: request.headers.range && (() => {}) });
  await expectFiles(load(), FIRST);
  expect(rangesOf(storage)).toEqual([undefined, 'bytes=20000-', 'bytes=40000-']);
});

/** Stops a load once part of the large file is there. */
async function interrupt(server, bytes, source, headers) {
  server.intercept = (request, response) =>
    !request.url.endsWith('.json') && send(request, response, bytes, { headers, limit: 999, after() {} });
  const controller = new AbortController();
  const onProgress = ({ file }) => file === LARGE && controller.abort();
  await expect(load({ signal: controller.signal, onProgress }, source)).rejects.toThrow(/abort/);
  server.intercept = undefined;
  server.requests.length = 0;
}

test('a part is not trusted: not if it is wrong, nor if the server ignores the range', async () => {
  const { hub, repo } = await setUp();
  await interrupt(hub.storage, SECOND[LARGE]);
  await expectFiles(load(), FIRST);
  expect(rangesOf(hub.storage)).toEqual(['bytes=999-', undefined]);

  rmSync(repo, { recursive: true });
  await interrupt(hub.storage, FIRST[LARGE]);
  hub.storage.intercept = (_, response) => response.end(FIRST[LARGE]);
  await expectFiles(load(), FIRST);
  expect(rangesOf(hub.storage)).toEqual(['bytes=999-']);
});

test.each([
  ['its hash is not', LARGE, SECOND[LARGE]],
  ['its hash is not', 'config.json', SECOND['config.json']],
  ['longer than the 50000 bytes', LARGE, Buffer.alloc(50_001)],
])('a wrong file is refused and not kept: %s (%s)', async (message, path, bytes) => {
  const { hub } = await setUp();
  hub.intercept = ({ method, url }, response) =>
    method === 'GET' && url.endsWith(path) && response.end(bytes);
  await expect(load()).rejects.toThrow(message);
  hub.intercept = undefined;
  await expectFiles(load(), FIRST);
});

test('loads at once share one download, and take over from a process that is killed', async () => {
  const { hub, repo } = await setUp();
  hub.storage.intercept = (request, response) =>
    !request.headers.range && send(request, response, FIRST[LARGE], { limit: 999, after() {} });
  const code = `import { withFolder } from '@langevin/hub/node';
    await withFolder('${ID}', { onProgress: console.log }, (folder) => folder.read('${LARGE}'));`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', code], {
    stdio: ['ignore', 'pipe', 2],
  });
  onTestFinished(() => void child.kill());
  await once(child.stdout, 'data');
  const waiting = [load(), load()];
  const asked = () =>
    hub.requests.filter(({ method, url }) => method === 'HEAD' && url.includes(`${hub.main}/unet`));
  await vi.waitUntil(() => asked().length === 3, 60_000);
  child.kill('SIGKILL');
  for (const loading of waiting) await expectFiles(loading, FIRST);
  expect(rangesOf(hub.storage)).toEqual([undefined, 'bytes=999-']);
  expect(readdirSync(join(repo, 'blobs')).filter((name) => name.startsWith(HASH))).toEqual([HASH]);
});

test('the token, given or set or saved, goes to the hub alone', async () => {
  const { hub, home, repo } = await setUp();
  const other = await serve((_, response) => response.end('{}'));
  const tokensOf = async (options) => {
    rmSync(repo, { recursive: true, force: true });
    hub.requests.length = 0;
    await load(options);
    return [...new Set(hub.requests.map(({ token }) => token))];
  };
  writeFileSync(join(home, 'token'), 'saved\n');
  expect(await tokensOf()).toEqual(['Bearer saved']);
  vi.stubEnv('HF_TOKEN', 'set');
  expect(await tokensOf()).toEqual(['Bearer set']);
  expect(await tokensOf({ token: 'given' })).toEqual(['Bearer given']);
  await expect(load({ token: 'two\nlines' })).rejects.toThrow(/^The token has a line break[^\n]*$/);

  await load({}, other.origin);
  hub.intercept = (_, response) => response.writeHead(307, { location: `${other.origin}/moved` }).end();
  await load({}, 'someone/moved');
  const strangers = [...other.requests, ...hub.storage.requests];
  expect(strangers).toContainEqual({ method: 'HEAD', url: '/moved' });
  expect(strangers.filter(({ token }) => token)).toEqual([]);
});

test('requests go through HTTP_PROXY, but for the hosts in NO_PROXY, and HTTPS_PROXY is asked for a tunnel', async () => {
  const { hub } = await setUp();
  const proxy = await serve(({ url, method, headers }, response) =>
    forward(url, { method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    ).end(),
  );
  vi.stubEnv('HTTP_PROXY', proxy.origin).stubEnv('NO_PROXY', 'localhost');
  await expectFiles(load(), FIRST);
  expect(proxy.requests.map(({ url }) => url)).toEqual(hub.requests.map(({ url }) => hub.origin + url));
  expect(hub.storage.gets()).toHaveLength(1);

  const tunnels = [];
  proxy.server.on('connect', ({ url }, socket) => tunnels.push(url) && socket.end('HTTP/1.1 403 No\r\n\r\n'));
  vi.stubEnv('HTTP_PROXY', undefined).stubEnv('https_proxy', new URL(proxy.origin).host);
  await expectFiles(load({ endpoint: hub.origin.replace('http', 'https') }), FIRST);
  expect(tunnels).toEqual([new URL(hub.origin).host]);
});

test('a URL resumes only the same version, downloads again when it changes, and outlasts errors', async () => {
  const [, server] = [await setUp(), await plainServer()];
  const large = () => server.gets().flatMap(({ url, range }) => (url.endsWith(LARGE) ? [range] : []));
  const etag = digest('md5', FIRST[LARGE]);
  await interrupt(server, FIRST[LARGE], server.origin, { etag });
  await expectFiles(load({}, server.origin), FIRST);
  await load({}, server.origin);
  expect(large()).toEqual(['bytes=999-']);

  await interrupt(server, Buffer.alloc(5000), server.origin, { etag: 'between' });
  server.files = SECOND;
  await expectFiles(load({}, server.origin), SECOND);
  expect(large()).toEqual(['bytes=999-', undefined]);
  server.files = {};
  await expectFiles(load({}, server.origin), {});
  server.stop();
  await expectFiles(load({}, server.origin), SECOND);
});

test('an endpoint that names no commits serves as a plain URL, under LANGEVIN_CACHE', async () => {
  const [{ home }, server] = [await setUp(), await plainServer()];
  vi.stubEnv('LANGEVIN_CACHE', join(home, 'own'));
  await expectFiles(load({ endpoint: server.origin }), FIRST);
  await load();
  expect(readdirSync(home)).toEqual(['own']);
});

test('each refusal names its cause', async () => {
  const { hub, home } = await setUp();
  await expect(load({}, 'packages/nothing')).rejects.toThrow('packages/nothing does not exist');
  await expect(load({ revision: '../x' })).rejects.toThrow('is not a branch, tag or commit');
  await expect(withFolder(ID, {}, (folder) => folder.read('a/../../b'))).rejects.toThrow('is outside');
  expect(hub.requests).toEqual([]);
  await expect(load({ revision: 'v9' })).rejects.toThrow('no such revision');
  writeFileSync(join(home, 'hub'), '');
  await expect(load()).rejects.toThrow('A download could not be saved');
  hub.intercept = (_, response) => response.writeHead(200, { 'x-repo-commit': hub.main }).end();
  await expect(load({ revision: 'a'.repeat(40) })).rejects.toThrow(`at ${hub.main}, and not at aaaa`);
  hub.intercept = (_, response) => response.writeHead(401).end();
  await expect(load()).rejects.toThrow('HF_TOKEN');
});

test('the entry for browsers needs no cache, and reads across the pieces of a long file', async () => {
  const { hub } = await setUp();
  const long = Buffer.alloc(2 ** 26 + 99, 'abcdefg');
  hub.publish({ ...FIRST, long });
  const folder = await inBrowser(ID, { endpoint: hub.origin }, async (opened) => opened);
  await expectFiles(readAll(folder), FIRST);
  hub.intercept = (_, response) => response.end(long);
  const source = await folder.read('long');
  for (const [start, end] of [
    [-9, 9],
    [-9, 0],
    [0, 99],
    [99, 99],
  ].map((ends) => ends.map((at) => 2 ** 26 + at)))
    expect([...source.subarray(start, end)]).toEqual([...long.subarray(start, end)]);
});

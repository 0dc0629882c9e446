import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { loadDiffusers as loadInBrowser, toDiffusers } from '@langevin/diffusers';
import { loadDiffusers } from '@langevin/diffusers/node';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { scratch, tinyModel, WEIGHTS, weightsOf } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const REPO = '/someone/model/resolve/main/';

/** Serves a model on the loopback address, under the hub's paths. */
async function serve() {
  const hub = { files: await toDiffusers(tinyModel()), requests: [], intercept: undefined };
  const server = createServer((request, response) => {
    const path = request.url.replace(REPO, '');
    hub.requests.push({ method: request.method, path, token: request.headers.authorization });
    if (hub.intercept?.(path, response)) return;
    const bytes = hub.files.get(path);
    if (!bytes) return response.writeHead(404).end();
    response
      .writeHead(200, {
        'content-length': bytes.length,
        etag: createHash('sha1').update(bytes).digest('hex'),
      })
      .end(bytes);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => server.close().closeAllConnections();
  onTestFinished(stop);
  return Object.assign(hub, { origin: `http://127.0.0.1:${server.address().port}`, stop });
}

async function setUp() {
  const [hub, cache] = [await serve(), scratch()];
  vi.stubEnv('HF_ENDPOINT', hub.origin).stubEnv('HF_TOKEN', 'secret').stubEnv('LANGEVIN_CACHE', cache);
  return { hub, cache };
}

const downloads = ({ requests }) =>
  requests.filter(({ method, path }) => method === 'GET' && path === WEIGHTS).length;

test('a model id downloads once with the token and progress, again when it changes, and then works offline', async () => {
  const { hub } = await setUp();
  const progress = [];
  expect(
    weightsOf(await loadDiffusers('someone/model', { onProgress: (each) => progress.push(each) })),
  ).toEqual(weightsOf(tinyModel()));
  const { length } = hub.files.get(WEIGHTS);
  expect(progress.at(-1)).toEqual({ file: WEIGHTS, loaded: length, total: length });
  await loadDiffusers('someone/model');
  expect([downloads(hub), hub.requests.every(({ token }) => token === 'Bearer secret')]).toEqual([1, true]);

  hub.files = await toDiffusers(tinyModel({}, 1));
  await loadDiffusers('someone/model');
  hub.stop();
  expect(weightsOf(await loadDiffusers('someone/model'))).toEqual(weightsOf(tinyModel({}, 1)));
});

test('the token goes to the hub alone, by URL and by redirect', async () => {
  const [{ hub }, mirror] = [await setUp(), await serve()];
  hub.intercept = (path, response) =>
    path === WEIGHTS && response.writeHead(302, { location: mirror.origin + REPO + path }).end();
  await loadDiffusers('someone/model');
  await loadDiffusers(mirror.origin + REPO);
  expect([downloads(mirror), mirror.requests.some(({ token }) => token)]).toEqual([2, false]);
});

test('a download that breaks off or is aborted leaves no half file', async () => {
  const { hub, cache } = await setUp();
  const bytes = hub.files.get(WEIGHTS);
  hub.intercept = (path, response) =>
    path === WEIGHTS &&
    response
      .writeHead(200, { 'content-length': bytes.length })
      .write(bytes.subarray(0, 999), () => response.destroy()) !== null;
  await expect(loadDiffusers('someone/model')).rejects.toThrow(/broke off|could not be downloaded/);
  hub.intercept = (path, response) =>
    path === WEIGHTS && response.writeHead(200).write(bytes.subarray(0, 999)) !== null;
  const controller = new AbortController();
  const onProgress = ({ file }) => file === WEIGHTS && controller.abort();
  await expect(loadDiffusers('someone/model', { signal: controller.signal, onProgress })).rejects.toThrow(
    /abort/,
  );
  // The three configs, each with its version.
  expect(readdirSync(cache)).toHaveLength(6);
  hub.intercept = undefined;
  expect(weightsOf(await loadDiffusers('someone/model'))).toEqual(weightsOf(tinyModel()));
});

test('a gated model says what to do, and a mistyped path is not sent to the hub', async () => {
  const { hub } = await setUp();
  await expect(loadDiffusers('packages/nothing')).rejects.toThrow('packages/nothing does not exist');
  expect(hub.requests).toEqual([]);
  hub.intercept = (_, response) => response.writeHead(401).end();
  await expect(loadDiffusers('someone/model')).rejects.toThrow('HF_TOKEN');
});

test('the entry for browsers takes an endpoint and a revision', async () => {
  const hub = await serve();
  expect(weightsOf(await loadInBrowser('someone/model', { endpoint: hub.origin }))).toEqual(
    weightsOf(tinyModel()),
  );
  await expect(
    loadInBrowser('someone/model', { endpoint: hub.origin, revision: 'refs/pr/1' }),
  ).rejects.toThrow('has no unet/config.json');
  expect(hub.requests.at(-1).path).toBe('/someone/model/resolve/refs%2Fpr%2F1/config.json');
});

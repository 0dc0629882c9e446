import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { withFolder } from '@langevin/hub/node';
import { build } from 'esbuild';
import { expect, onTestFinished, test, vi } from 'vitest';
import { digest, filesOf, ID, LARGE, readAll, send, serve, setUp } from '../../packages/hub/test/mock-hub.js';
import { python } from '../../scripts/python.js';
import { launchChromium } from '../browser/chromium.js';

const executable = python();
const hashesOf = (files) =>
  Object.fromEntries(Object.entries(files).map(([path, bytes]) => [path, digest('sha1', bytes)]));
const inLangevin = async () => hashesOf(await withFolder(ID, {}, readAll));
const [FIRST, SECOND] = [1, 2].map((edition) => hashesOf(filesOf(edition)));

async function inPython(env = {}) {
  const words = ['suites/diffusers/downloads.py', ID, ...Object.keys(FIRST)];
  const options = { env: { ...process.env, HF_HUB_DISABLE_TELEMETRY: '1', ...env } };
  return JSON.parse((await promisify(execFile)(executable, words, options)).stdout);
}

test('huggingface_hub and Langevin each use what the other has cached', async () => {
  const { hub } = await setUp();
  const downloads = () =>
    [hub, hub.storage].flatMap((server) => server.gets()).filter(({ url }) => !url.startsWith('/api/'))
      .length;
  await inLangevin();
  const before = downloads();
  for (const env of [{ HF_HUB_OFFLINE: '1' }, {}])
    expect(await inPython(env)).toEqual({ hashes: FIRST, refs: { main: hub.main }, warnings: [] });
  expect(downloads()).toBe(before);

  hub.publish(filesOf(2));
  await inPython();
  const after = downloads();
  vi.stubEnv('HF_HUB_OFFLINE', '1');
  expect(await inLangevin()).toEqual(SECOND);
  vi.stubEnv('HF_HUB_OFFLINE', undefined);
  expect([await inLangevin(), downloads()]).toEqual([SECOND, after]);
});

test('a page pins, resumes and caches, with the headers that CORS shows or with none', async () => {
  const { hub } = await setUp();
  const contents = "export { withFolder } from '@langevin/hub';";
  const bundle = await build({
    stdin: { contents, resolveDir: '.' },
    bundle: true,
    globalName: 'hub',
    write: false,
  });
  const site = await serve((_, response) => response.writeHead(200, { 'content-type': 'text/html' }).end());
  const browser = await launchChromium({ webgpu: false });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.goto(site.origin);
  await page.addScriptTag({ content: bundle.outputFiles[0].text });
  const load = () =>
    page.evaluate(
      ([id, endpoint, paths]) =>
        globalThis.hub.withFolder(id, { endpoint }, async (folder) => {
          const hashes = {};
          for (const path of paths) {
            const source = await folder.read(path);
            const hash = source && (await crypto.subtle.digest('SHA-1', source.subarray(0, source.length)));
            if (hash)
              hashes[path] = [...new Uint8Array(hash)]
                .map((byte) => byte.toString(16).padStart(2, '0'))
                .join('');
          }
          return [hashes, folder.revision];
        }),
      [ID, hub.origin, ['absent.json', 'config.json', LARGE]],
    );
  let exposed = '';
  for (const { server } of [hub, hub.storage])
    server.prependListener('request', (_, response) => {
      response.setHeader('access-control-allow-origin', '*').setHeader('cache-control', 'no-store');
      response.setHeader('access-control-expose-headers', exposed);
    });
  expect(await load()).toEqual([FIRST, undefined]);

  exposed = 'etag, x-repo-commit';
  hub.storage.requests.length = 0;
  hub.storage.intercept = (request, response) =>
    send(request, response, filesOf(1)[LARGE], {
      limit: 30_000,
      after: () => setTimeout(() => response.destroy(), 500),
    });
  const first = hub.main;
  for (const _ of ['downloads', 'is cached']) expect(await load()).toEqual([FIRST, first]);
  expect(hub.storage.gets().map(({ range }) => range)).toEqual([undefined, 'bytes=30000-']);

  const whileDown = async () => {
    hub.intercept = (_, response) => response.destroy();
    const loaded = await load();
    hub.intercept = undefined;
    return loaded;
  };
  hub.publish(filesOf(2));
  hub.storage.intercept = (_, response) => response.writeHead(403).end();
  expect(await load()).toEqual([FIRST, first]);
  expect(await whileDown()).toEqual([FIRST, first]);
  hub.storage.intercept = undefined;
  await load();
  expect(await whileDown()).toEqual([SECOND, hub.main]);

  await page.evaluate(async () => {
    const store = await caches.open('langevin');
    for (const key of await store.keys())
      if (key.url.includes('/blobs/')) await store.put(key, new Response('{', await store.match(key)));
  });
  expect(await load()).toEqual([SECOND, hub.main]);

  hub.intercept = (_, response) => response.end('{}');
  const keys = await page.evaluate(async (url) => {
    await globalThis.hub.withFolder(url, {}, (folder) => folder.read('config.json'));
    return (await (await caches.open('langevin')).keys()).map((key) => key.url);
  }, `${hub.origin}/plain?token=SECRET`);
  expect(keys.join()).toMatch('plain/config.json');
  expect(keys.join()).not.toMatch('SECRET');
});

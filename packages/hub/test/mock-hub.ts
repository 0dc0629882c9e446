import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setWarningHandler } from '@langevin/config';
import { expect, onTestFinished, vi } from 'vitest';

export const ID = 'someone/model';
export const LARGE = 'unet/weights.bin';

export const digest = (kind, ...parts) =>
  parts.reduce((hash, part) => hash.update(part), createHash(kind)).digest('hex');

export const filesOf = (edition) => ({
  'config.json': Buffer.from(`{"edition":${edition}}`),
  [LARGE]: Buffer.from(Array.from({ length: 50_000 }, (_, at) => (at * at + edition) % 251)),
});

/** A server on the loopback address that records its requests. `intercept` may answer first. */
export async function serve(answer) {
  const server = createServer((request, response) => {
    const { method, url, headers } = request;
    state.requests.push({ method, url, range: headers.range, token: headers.authorization });
    if (!state.intercept?.(request, response)) answer(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => server.close().closeAllConnections();
  onTestFinished(stop);
  const origin = `http://127.0.0.1:${server.address().port}`;
  const gets = () => state.requests.filter(({ method }) => method === 'GET');
  const state = { server, origin, stop, gets, requests: [], intercept: undefined };
  return state;
}

/** Sends the range asked for. With `limit`, it sends so many bytes and then calls `after`. */
export function send(
  request,
  response,
  bytes,
  { headers = {}, limit, after = () => response.destroy() } = {},
) {
  const from = Number(/bytes=(\d+)-/.exec(request.headers.range)?.[1] ?? 0);
  response.writeHead(from ? 206 : 200, {
    'content-length': bytes.length - from,
    ...(from && { 'content-range': `bytes ${from}-${bytes.length - 1}/${bytes.length}` }),
    ...headers,
  });
  if (request.method === 'GET' && from + limit < bytes.length)
    response.write(bytes.subarray(from, from + limit), () => setTimeout(after, 50));
  else response.end(bytes.subarray(from));
  return true;
}

/** Answers as the hub does, with a second server for the large file. */
export async function mockHub() {
  const [commits, blobs] = [new Map(), new Map()];
  const storage = await serve((request, response) =>
    send(request, response, blobs.get(request.url.slice(1)), { headers: { etag: `"${'e'.repeat(64)}"` } }),
  );
  const hub = await serve((request, response) => {
    const [, revision, path] = /\/resolve\/([^/]+)\/(.*)/.exec(request.url) ?? [];
    const commit = ['main', 'refs%2Fpr%2F1'].includes(revision) ? hub.main : revision;
    if (!commits.has(commit)) return response.writeHead(404, { 'x-error-code': 'RevisionNotFound' }).end();
    const bytes = commits.get(commit)[path];
    response.setHeader('x-repo-commit', commit);
    if (!bytes) return response.writeHead(404, { 'x-error-code': 'EntryNotFound' }).end();
    if (path !== LARGE)
      return send(request, response, bytes, {
        headers: { etag: `W/"${digest('sha1', `blob ${bytes.length}\0`, bytes)}"` },
      });
    const hash = digest('sha256', bytes);
    blobs.set(hash, bytes);
    // Another name for the same address, since a port alone does not make another host for every client.
    const location = `${storage.origin.replace('127.0.0.1', 'localhost')}/${hash}`;
    response.writeHead(302, { location, 'x-linked-etag': `"${hash}"`, 'x-linked-size': bytes.length }).end();
  });
  const publish = (files) => {
    hub.main = digest('sha1', String(commits.size));
    commits.set(hub.main, files);
    return hub.main;
  };
  publish(filesOf(1));
  return Object.assign(hub, { storage, publish });
}

/** A server of files with an ETag, and with no commits. */
export async function plainServer() {
  const server = await serve((request, response) => {
    const bytes = server.files[request.url.replace(/^(.*resolve\/main)?\/|\?.*/g, '')];
    if (bytes) send(request, response, bytes, { headers: { etag: digest('md5', bytes) } });
    else response.writeHead(404).end();
  });
  return Object.assign(server, { files: filesOf(1) });
}

/** A mock hub and an empty HF_HOME, with none of the machine's own settings. */
export async function setUp() {
  const [hub, home, warnings] = [await mockHub(), mkdtempSync(join(tmpdir(), 'langevin-')), []];
  for (const name of Object.keys(process.env))
    if (/^(HF_|HUGGING|LANGEVIN_CACHE)|_proxy$/i.test(name)) vi.stubEnv(name, undefined);
  vi.stubEnv('HF_ENDPOINT', hub.origin).stubEnv('HF_HOME', home);
  setWarningHandler((line) => warnings.push(line));
  onTestFinished(() => {
    vi.unstubAllEnvs();
    setWarningHandler();
    rmSync(home, { recursive: true });
  });
  return { hub, home, warnings, repo: join(home, 'hub/models--someone--model') };
}

/** Asks for a file that is missing, and then for those of `filesOf`. */
export async function readAll(folder) {
  const files = {};
  for (const path of ['absent.json', 'config.json', LARGE]) {
    const source = await folder.read(path);
    if (source) files[path] = Buffer.from(source.subarray(0, source.length));
  }
  return files;
}

/** Compares by hash, since a difference of long buffers is slow to find and to print. */
const hashes = (files) => Object.entries(files).map(([path, bytes]) => [path, digest('sha1', bytes)]);
export const expectFiles = async (loading, files) => expect(hashes(await loading)).toEqual(hashes(files));

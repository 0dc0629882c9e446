// What a user is told when a server refuses, and what is never told or stored.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { withoutCredentials } from '@langevin/config';
import { withFolder } from '@langevin/hub/node';
import { expect, test, vi } from 'vitest';
import { expectFiles, filesOf, ID, plainServer, readAll, setUp } from './mock-hub.js';

const load = (source = ID, options = {}) => withFolder(source, options, readAll);
const answer = (status, headers) => (_, response) => response.writeHead(status, headers).end();

test('an expired token is dropped for a public model, and is named as the cause for a private one', async () => {
  const { hub, warnings } = await setUp();
  vi.stubEnv('HF_TOKEN', 'hf_SECRET');
  const expired = answer(401, { 'x-error-message': 'Token hf_SECRET has expired' });
  hub.intercept = (request, response) => request.headers.authorization && expired(request, response);
  await expectFiles(load(), filesOf(1));
  expect(hub.requests.filter(({ token }) => token)).toHaveLength(1);
  expect(warnings).toEqual([expect.stringContaining('"Token … has expired"')]);

  hub.intercept = (request, response) =>
    (request.headers.authorization ? expired : answer(401))(request, response);
  await expect(load('someone/private')).rejects.toThrow('HTTP 401, "Token … has expired"');
});

test.each([401, 403])('a gated model that answers %i gets advice to accept its licence', async (status) => {
  const { hub } = await setUp();
  hub.intercept = answer(status, { 'x-error-code': 'GatedRepo', 'x-error-message': 'Access is restricted' });
  await expect(load()).rejects.toThrow(
    `"Access is restricted". The model is gated: accept its licence at ${hub.origin}/${ID}`,
  );
});

test.each([
  [{ ratelimit: '"resolvers";r=0;t=200' }, /Waiting 200 s/],
  [{ ratelimit: '"api";r=9;t=290, "resolvers";r=0;t=200' }, /Waiting 200 s/],
  [{ 'retry-after': '200' }, /Waiting 200 s/],
  [{ 'retry-after': new Date(Date.now() + 500_000).toUTCString() }, /Waiting \d+ s/],
])('a rate limit of %j is announced and waited for', async (headers, message) => {
  const { hub, warnings } = await setUp();
  hub.intercept = answer(429, headers);
  const controller = new AbortController();
  const loading = load(ID, { signal: controller.signal });
  await vi.waitUntil(() => warnings.length > 0, 60_000);
  controller.abort();
  await expect(loading).rejects.toThrow(/abort/);
  expect([warnings, hub.requests.length]).toEqual([[expect.stringMatching(message)], 1]);
});

test('a wait of hours, and a config of gigabytes, are refused at once', async () => {
  const { hub } = await setUp();
  hub.intercept = answer(429, { ratelimit: '"resolvers";r=0;t=7200' });
  await expect(load()).rejects.toThrow('Try again in 120 minutes');
  hub.intercept = (_, response) => response.writeHead(200, { 'content-length': 2 ** 32 }).write('{');
  await expect(load(hub.origin)).rejects.toThrow('over the limit of 67108864 bytes');
});

test.each([
  ['a query', (origin) => `${origin}?token=SECRET`],
  ['a password', (origin) => origin.replace('//', '//me:SECRET%2F@')],
])('%s reaches the server alone, and the URL without it loads from the cache', async (_, secretly) => {
  const [{ home, warnings }, server] = [await setUp(), await plainServer()];
  server.intercept = (request, response) =>
    !request.url.endsWith('?token=SECRET') &&
    request.headers.authorization !== `Basic ${btoa('me:SECRET/')}` &&
    answer(401)(request, response);
  await expectFiles(load(secretly(server.origin)), filesOf(1));
  expect(await withFolder(secretly(server.origin), {}, async ({ location }) => location)).toBe(server.origin);
  await expectFiles(load(server.origin), filesOf(1));

  server.intercept = answer(403, { 'x-error-message': 'SECRET/ is wrong' });
  const error = await load(secretly(`${server.origin}/other`)).catch(String);
  expect(error).toMatch('HTTP 403');
  const names = readdirSync(join(home, 'langevin'));
  const stored = names.map((name) => readFileSync(join(home, 'langevin', name), 'latin1'));
  expect([error, ...warnings, ...names, ...stored].filter((text) => text.includes('SECRET'))).toEqual([]);
});

test('URLs that differ in their query alone are different models', async () => {
  const [, server] = [await setUp(), await plainServer()];
  await load(`${server.origin}?v=1`);
  server.intercept = answer(403);
  await expect(load(`${server.origin}?v=2`)).rejects.toThrow('HTTP 403');
});

test('an endpoint may have a password', async () => {
  const { hub } = await setUp();
  await expect(load(ID, { endpoint: 'me:SECRET@host' })).rejects.toThrow(
    /^The endpoint, or HF_ENDPOINT, is not a URL such/,
  );
  await expectFiles(load(ID, { endpoint: hub.origin.replace('//', '//me:SECRET@') }), filesOf(1));
  expect([hub.requests[0].token, hub.storage.requests[0].token]).toEqual([
    `Basic ${btoa('me:SECRET')}`,
    undefined,
  ]);
});

test.each([
  ['http://me:pw@host/a?token=x failed.', 'http://host/a failed.'],
  ['"https://me:p/w#@d@host:8/a#key=x" is no URL', '"https://host:8/a" is no URL'],
  ['See https://token@host/a?sig=x.y.', 'See https://host/a.'],
  ['/cwd/http:/me:pw@host/a?token=x: no such file', '/cwd/http:/host/a: no such file'],
  ['Is https://host:8/pkg@1/a up? Mail a@b.', 'Is https://host:8/pkg@1/a up? Mail a@b.'],
])('%s is shown as %s', (text, shown) => expect(withoutCredentials(text)).toBe(shown));

test.each(['me:SECRET@127.0.0.1:1/m', '127.0.0.1:1/m?token=SECRET'])(
  '%s is refused unseen',
  async (source) => {
    await expect(load(source)).rejects.toThrow(/^The source is no folder.*before it\.$/);
  },
);

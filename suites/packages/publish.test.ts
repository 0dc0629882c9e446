// scripts/publish.ts with the real npm, against a registry of our own.
import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { PLATFORMS } from '../../packages/backend-cpu/scripts/compile.js';
import { project } from './project.js';

const REPOSITORY = { type: 'git', url: 'git+https://example.org/team/langevin.git' };

/** Packs `config` and `backend-cpu` at 0.2.0, publishes them, and returns what the registry was sent. */
async function release({ known, builds = Object.keys(PLATFORMS), repository = REPOSITORY, env = {} }) {
  const { root, write } = project();
  mkdirSync(join(root, 'dist-packages'));
  for (const name of ['config', 'backend-cpu']) {
    mkdirSync(join(root, 'package/builds'), { recursive: true });
    write(
      'package/package.json',
      JSON.stringify({ name: `@langevin/${name}`, version: '0.2.0', repository }),
    );
    for (const platform of builds) write(`package/builds/${platform}.node`, '');
    execFileSync('tar', ['czf', `dist-packages/${name}.tgz`, 'package'], { cwd: root });
    rmSync(join(root, 'package'), { recursive: true });
  }
  const sent = [];
  const server = createServer((request, response) => {
    const name = decodeURIComponent(request.url.slice(1));
    const version = known[name.split('/')[1]];
    if (request.method === 'PUT') sent.push(name);
    const status = request.method === 'PUT' || version ? 200 : 404;
    const body = { name, 'dist-tags': { latest: version }, versions: { [version]: { name, version } } };
    request.resume().on('end', () => response.writeHead(status).end(JSON.stringify(version ? body : {})));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const host = `//127.0.0.1:${server.address().port}/`;
  write(
    'npmrc',
    `registry=http:${host}\n${host}:_authToken=test\ncache=${join(root, 'cache')}\nupdate-notifier=false`,
  );
  const stderr = await new Promise((done) =>
    execFile(
      resolve('node_modules/.bin/tsx'),
      [resolve('scripts/publish.ts')],
      { cwd: root, env: { PATH: process.env.PATH, npm_config_userconfig: join(root, 'npmrc'), ...env } },
      (error, _, text) => done(error ? text : ''),
    ),
  );
  return { sent, stderr };
}

test('only the versions that the registry lacks go out, and by hand a first one too', async () => {
  expect(await release({ known: { config: '0.2.0' } })).toEqual({
    sent: ['@langevin/backend-cpu'],
    stderr: '',
  });
});

test.each([
  [{ builds: ['linux-x64'] }, /backend-cpu has no build for linux-arm64, darwin-x64/],
  [{ repository: null }, /config names no repository/],
  [{ known: { 'backend-cpu': '0.1.0' }, env: { GITHUB_ACTIONS: 'true' } }, /config is new/],
])('with %j, nothing goes out', async (fault, message) => {
  expect(await release({ known: { config: '0.1.0', 'backend-cpu': '0.1.0' }, ...fault })).toEqual({
    sent: [],
    stderr: expect.stringMatching(message),
  });
});

import { cpSync, readdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { workspace } from '../../apps/cli/test/cli.js';
import { fixture } from '../../apps/cli/test/release/recorded.js';
import { plainServer } from '../../packages/hub/test/mock-hub.js';

const { path, read, write, start, succeeds } = workspace();
const atHome = { env: { HOME: path(''), LANGEVIN_CACHE: path('cache') } };
const TRAIN = 'train --backend wasm --data captions --config short.yaml';

const filesIn = (folder) =>
  readdirSync(path(folder), { recursive: true })
    .filter((name) => statSync(join(path(folder), name)).isFile())
    .map((name) => [name, readFileSync(join(path(folder), name))]);

beforeAll(() => {
  cpSync(fixture('18ef59f/inputs'), path(''), { recursive: true });
  write(
    'short.yaml',
    'model: { numInferenceSteps: 2 }\ntraining: { batchSize: 2, steps: 1, previewEvery: 0 }',
  );
});

test('no credential or home path is printed or stored, and the run goes on without them', async () => {
  const server = await plainServer();
  server.files = Object.fromEntries(filesIn('sd2'));
  server.intercept = ({ url }, response) => !url.endsWith('?token=SECRET') && response.writeHead(401).end();
  const url = server.origin.replace('//', '//me:SECRET@');
  const results = [];
  for (const line of [
    `${TRAIN} --from ${url}?token=SECRET --lora-rank 1 --out out/run`,
    'train --backend wasm --out out/run --resume --steps 2',
    'convert out/run --to langevin --out out/model.safetensors',
  ])
    results.push(await succeeds(line, atHome));
  for (const line of [`${url}/absent?key=SECRET`, `${url}/x.safetensors`, `sd2 ${url}`, path('absent')]) {
    results.push(await start(`sample ${line} --backend wasm --out x.png`, atHome).ended);
    expect(results.at(-1).code).toBe(2);
  }
  const all = [
    ...results.map(({ stdout, stderr }) => [stderr, stdout]),
    ...filesIn('out'),
    ...filesIn('cache'),
  ];
  const leaks = all.filter((both) => ['SECRET', path('')].some((secret) => both.join().includes(secret)));
  expect(leaks.map(([name]) => name)).toEqual([]);
});

test('the advice for a moved encoder works, and a resumed run records the new place', async () => {
  write('text.yaml', 'model: { backbone: { hiddenDims: [4] } }\ntraining: { batchSize: 2, previewEvery: 0 }');
  await succeeds(
    'train --backend wasm --data captions --config text.yaml --text-encoder t5 --steps 1 --out run',
    atHome,
  );
  renameSync(path('t5'), path('moved'));
  const distill = 'distill run --backend wasm --to-steps 1 --from-steps 2 --steps-per-round 1 --out student';
  expect((await start(distill, atHome).ended).stderr).toMatch('--text-encoder');
  await succeeds(`${distill} --text-encoder moved`, atHome);
  await succeeds('train --backend wasm --out run --resume --steps 2 --text-encoder moved', atHome);
  expect(String(read('run/checkpoint.safetensors'))).toMatch('~/moved');
  for (const run of ['run', 'student'])
    await succeeds(`sample ${run} --backend wasm --prompt fox --n 1 --steps 1 --out ${run}.png`, atHome);
});

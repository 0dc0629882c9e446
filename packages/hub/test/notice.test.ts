import { withFile, withFolder } from '@langevin/hub/node';
import { expect, test } from 'vitest';
import { ID, LARGE, plainServer, setUp } from './mock-hub.js';

const FIRST = Buffer.alloc(2 ** 24);
const INDEX = Buffer.from(JSON.stringify({ weight_map: { a: 'one.safetensors', b: 'two.safetensors' } }));
const PARTS = [
  { prefix: 'unet/', stem: 'weights' },
  { prefix: 'text/', stem: 'model', variant: ['fp16', ''] },
];

/** Lists files at sizes that no test could send. */
const listing = (sizes) => (request, response) => {
  const size = sizes[request.url.split('/').at(-1)];
  return size && request.method === 'HEAD' && response.writeHead(200, { 'content-length': size }).end();
};

const readFirst = (source) =>
  withFolder(source, {}, async (folder) => {
    folder.willRead(PARTS);
    return (await folder.read(LARGE)).length;
  });

test('a download of gigabytes says its whole size and its licence first, and a cached one says nothing', async () => {
  const { hub, warnings } = await setUp();
  const card = '---\r\ntags:\r\n- x\r\nlicense: other\r\nlicense_name: "fair-ai-1.0"\r\n---\r\nlicense: mit';
  hub.publish({ [LARGE]: FIRST, 'text/model.safetensors.index.json': INDEX, 'README.md': Buffer.from(card) });
  hub.intercept = listing({ 'one.safetensors': 4e9, 'two.safetensors': 2.5e9, 'model.bin': 9e9 });
  const saidBefore = [];
  hub.storage.intercept = () => void saidBefore.push(...warnings);
  await readFirst(ID);
  await readFirst(ID);
  const notice = `Warning: ${ID} needs a download of 6.5 GB. Its licence is "fair-ai-1.0": see ${hub.origin}/${ID}`;
  expect([saidBefore, warnings]).toEqual([[notice], [notice]]);
});

test('a smaller download says nothing, and a plain server has no card', async () => {
  const { warnings } = await setUp();
  const server = await plainServer();
  server.files = { [LARGE]: FIRST };
  await readFirst(server.origin);
  expect(warnings).toEqual([]);
  server.intercept = listing({ 'model.fp16.safetensors': 2e9 });
  await readFirst(`${server.origin}/resolve/main`);
  expect(warnings).toEqual([expect.stringContaining('of 2.0 GB. It has no model card')]);
});

test("an id and the hub's links name one file, and share its cache", async () => {
  const { hub } = await setUp();
  hub.publish({ 'a/b%20c.gguf': Buffer.from('bytes') });
  const read = (source) =>
    withFile(source, {}, async (file) => [file.name, file.revision, file.source.length]);
  const links = ['blob/main/a/b%20c.gguf', `resolve/${hub.main}/a/b%20c.gguf?download=true`];
  for (const source of [`${ID}/a/b c.gguf`, ...links.map((link) => `${hub.origin}/${ID}/${link}`)])
    expect(await read(source)).toEqual([`${ID}/a/b c.gguf`, hub.main, 5]);
  expect(hub.gets()).toHaveLength(1);
  await expect(read(`${ID}/absent.gguf`)).rejects.toThrow(`${ID}/absent.gguf does not exist.`);
  await expect(read(`${ID}/../b.gguf`)).rejects.toThrow('is outside');
});

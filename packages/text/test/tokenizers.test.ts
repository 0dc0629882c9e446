import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { DDPMModel } from '@langevin/models';
import { loadTextEncoder, loadTextEncoderFor } from '@langevin/text';
import { beforeAll, expect, test } from 'vitest';
import { FAMILIES, tinyEncoder } from './tiny.js';

beforeAll(() => useBackend(wasm({ threads: 1 })));

const jsonOf = (family, name) => JSON.parse(new TextDecoder().decode(tinyEncoder(family).get(name)));
const encoded = async (encoder, text) => (await encoder.encode([text])).sequence.array();

function clipWith(merges) {
  const vocab = { ...jsonOf('clip', 'vocab.json'), qz: 56, 'qzj</w>': 57 };
  return tinyEncoder('clip', { files: { 'vocab.json': vocab, 'merges.txt': merges } });
}

function t5With(change) {
  const definition = jsonOf('t5', 'tokenizer.json');
  change(definition);
  return tinyEncoder('t5', { files: { 'tokenizer.json': definition } });
}

test.each([
  ['merges that are cut short', clipWith('q z\nqz j</w>\n'), clipWith('q z\n')],
  ['another score', tinyEncoder('t5'), t5With(({ model }) => model.vocab[9].splice(1, 1, -2))],
  [
    'another rule for spaces',
    tinyEncoder('t5'),
    t5With((definition) => Object.assign(definition, { pre_tokenizer: { type: 'Metaspace' } })),
  ],
])('a model refuses a tokenizer with %s, unless it is older than that check', async (_, own, other) => {
  const { config } = await loadTextEncoder(own);
  const modelOf = (textEncoder) =>
    new DDPMModel({
      inputShape: [4, 4, 1],
      backbone: { hiddenDims: [4] },
      condition: { sequence: 8 },
      textEncoder,
    });
  await loadTextEncoderFor(modelOf(config), { source: own });
  await expect(loadTextEncoderFor(modelOf(config), { source: other })).rejects.toThrow('another tokenizer');
  await loadTextEncoderFor(modelOf({ ...config, tokenizerFingerprint: undefined }), { source: other });
});

test('the fingerprint of a tokenizer, which checkpoints hold, does not change', async () => {
  const encoders = await Promise.all(FAMILIES.map((family) => loadTextEncoder(tinyEncoder(family))));
  expect(encoders.map(({ config }) => config.tokenizerFingerprint)).toMatchInlineSnapshot(`
    [
      "0bae064d",
      "2960ea90",
      "d8c6823b",
    ]
  `);
});

test.each(FAMILIES)('%s reads the start of a text of 300 kB, with spaces or none', async (family) => {
  const encoder = await loadTextEncoder(tinyEncoder(family));
  for (const part of ['abc', 'a b', '狐'])
    expect(await encoded(encoder, part.repeat(100_000))).toEqual(await encoded(encoder, part.repeat(200)));
  expect(await encoded(encoder, `a${' '.repeat(300_000)}b`)).toEqual(await encoded(encoder, 'a b'));
});

test('a textual inversion of three vectors stands for all three', async () => {
  const added = { '<cat>': 56, '<cat>_1': 57, '<cat>_2': 58, '<dog>': 59 };
  const encoder = await loadTextEncoder(tinyEncoder('clip', { files: { 'added_tokens.json': added } }));
  expect(['<cat>', 'a <cat> <cat>', '<dog>'].map((text) => encoder.countTokens(text) - 2)).toEqual([3, 7, 1]);
});

test('a vocabulary in UTF-16 is read, and one that is not Unicode is refused', async () => {
  const text = new TextDecoder().decode(tinyEncoder('bert').get('vocab.txt'));
  const load = (bytes) => loadTextEncoder(tinyEncoder('bert', { files: { 'vocab.txt': bytes } }));
  expect((await load(Buffer.from(`\ufeff${text}`, 'utf16le'))).config).toEqual((await load(text)).config);
  await expect(load(Buffer.from(`${text}\ncafé`, 'latin1'))).rejects.toThrow(/vocab.txt.*Save it as UTF-8/);
});

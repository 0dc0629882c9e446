// Checkpoints that are written in pieces.
import {
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { readSafetensors } from '@langevin/files';
import { FileSource, writeFileAtomically } from '@langevin/files/node';
import { Checkpoint, createModel, type DiffusionModel, saveModel } from '@langevin/models';
import { loadModelFile, saveModelFile } from '@langevin/models/node';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';

const PIECE_BYTES = 2 ** 20;

let trainable: DiffusionModel;
let original: Uint8Array;
beforeAll(async () => {
  await useBackend(wasm({ threads: 1 }));
  // Its largest weights take one piece and a part of another.
  trainable = createModel({ type: 'dit', inputShape: [4, 4, 1], patchSize: 2, hiddenSize: 288, depth: 1 });
  original = await saveModel(trainable);
});

async function frozenInFile(options = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'langevin-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'model.safetensors');
  writeFileSync(path, original);
  return { folder, path, model: await loadModelFile(path, { frozen: true, ...options }) };
}

const whole = (tensor) => Buffer.from(tensor.source().subarray(0, tensor.source().length));

test.each(['float32', 'float16', 'bfloat16'])(
  '%s in pieces has the bytes of tensors that are encoded whole',
  async (dtype) => {
    const { path, model } = await frozenInFile();
    await saveModelFile(model, path, { dtype });
    expect(readFileSync(path).equals(await saveModel(model, { dtype }))).toBe(true);
    const { tensors, metadata } = readSafetensors(readFileSync(path));
    const checksums = JSON.parse(metadata.checksums);
    for (const [name, expected] of readSafetensors(await saveModel(trainable, { dtype })).tensors) {
      const key = name.replace('weights/', 'frozen/');
      expect(whole(tensors.get(key)).equals(whole(expected)), key).toBe(true);
      expect(checksums[key], key).toBe(crc32(whole(expected)));
    }
  },
);

test('quantised weights are cut between their blocks', async () => {
  const { path, model } = await frozenInFile({ weights: 'int4' });
  await saveModelFile(model, path);
  const loaded = await loadModelFile(path);
  for (const { name } of model.network.parameters) {
    const [ours, theirs] = await Promise.all(
      [model, loaded].map(({ network }) => network.weights.read(name)),
    );
    expect(Buffer.from(ours.buffer).equals(Buffer.from(theirs.buffer)), name).toBe(true);
  }
});

test('a save neither reads nor allocates more than a piece at once', async () => {
  const { path, model } = await frozenInFile();
  expect(Math.max(...model.network.parameters.map(({ size }) => 4 * size))).toBeGreaterThan(PIECE_BYTES);
  // The first read of a tensor checks it, in larger chunks.
  await saveModel(model);
  const reads = vi.spyOn(FileSource.prototype, 'readInto');
  onTestFinished(() => {
    reads.mockRestore();
    vi.unstubAllGlobals();
  });
  const allocated = [];
  const construct = (type, args) => {
    if (typeof args[0] === 'number') allocated.push(args[0]);
    return new type(...args);
  };
  vi.stubGlobal('Uint8Array', new Proxy(Uint8Array, { construct }));
  await saveModelFile(model, path);
  expect(Math.max(...reads.mock.calls.map(([target]) => target.length))).toBe(PIECE_BYTES);
  expect(Math.max(...allocated)).toBe(PIECE_BYTES);
});

test('a save outlives its model, whose weights are in a file that an earlier save replaced', async () => {
  const { path, model } = await frozenInFile();
  await saveModelFile(model, path);
  const first = readFileSync(path);
  const saving = saveModelFile(model, path);
  model.dispose();
  await saving;
  expect(readFileSync(path).equals(first)).toBe(true);
});

test('a failure midway leaves the old file whole, and no other', async () => {
  const { folder, path, model } = await frozenInFile();
  const target = join(folder, 'target');
  writeFileSync(target, 'old');
  function* withSourceCut(pieces) {
    for (const piece of pieces) {
      yield piece;
      const temporary = readdirSync(folder).find((name) => name.endsWith('.tmp'));
      if (statSync(join(folder, temporary)).size > PIECE_BYTES) truncateSync(path, 100);
    }
  }
  const saving = Checkpoint.writeTo(
    (pieces) => writeFileAtomically(target, withSourceCut(pieces)),
    model,
    {},
  );
  await expect(saving).rejects.toThrow(`${path} was cut short`);
  expect(readFileSync(target, 'utf8')).toBe('old');
  expect(readdirSync(folder).sort()).toEqual(['model.safetensors', 'target']);
});

import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { readSafetensors } from '@langevin/files';
import sharp from 'sharp';
import { afterAll, expect } from 'vitest';

export const BIN = fileURLToPath(new URL('../bin/langevin.js', import.meta.url));
export const TINY_CONFIG = `model: { backbone: { hiddenDims: [4, 8] }, numInferenceSteps: 3 }
training: { batchSize: 4, steps: 6, emaUpdateEvery: 2 }`;

/** A scratch folder with `data`, 24 labelled images of 8×8, and `tiny.yaml`. Commands run inside it. */
export function workspace(bin = BIN) {
  const root = mkdtempSync(join(tmpdir(), 'langevin-'));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  const path = (name) => join(root, name);
  const write = (name, contents) => writeFileSync(path(name), contents);
  const read = (name) => readFileSync(path(name));

  const writeData = (folder, shade = 0) => {
    const idx = (shape, value) => {
      const values = Array.from({ length: shape.reduce((a, b) => a * b) }, (_, index) => value(index));
      return Uint8Array.from([0, 0, 8, shape.length, ...shape.flatMap((size) => [0, 0, 0, size]), ...values]);
    };
    mkdirSync(path(folder));
    write(
      `${folder}/train-images-idx3-ubyte`,
      idx([24, 8, 8], (index) => shade + ((index >> 6) % 2) * 150 + (index % 61)),
    );
    write(
      `${folder}/train-labels-idx1-ubyte`,
      idx([24], (index) => index % 2),
    );
    write(`${folder}/classes.txt`, 'dark\nlight\n');
  };
  writeData('data');
  write('tiny.yaml', TINY_CONFIG);

  /** 24 images of 8×8 in `sharp`, each with its own colour, and grey conditions of 2×2 in `small`. */
  const writePairs = async () => {
    for (const [folder, side] of [
      ['sharp', 8],
      ['small', 2],
    ]) {
      mkdirSync(path(folder));
      for (let index = 0; index < 24; index++) {
        const background = { r: 10 * index, g: 10 * index, b: side === 8 ? 255 : 10 * index };
        await sharp({ create: { width: side, height: side, channels: 3, background } }).toFile(
          path(`${folder}/${String(index).padStart(5, '0')}.png`),
        );
      }
    }
  };

  const start = (line, { env = {}, launcher = [] } = {}) => {
    const [command, ...words] = [...launcher, process.execPath, bin, ...line.split(' ')];
    const child = spawn(command, words, {
      cwd: root,
      env: { ...process.env, LANGEVIN_THREADS: '1', ...env },
    });
    const output = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr']) {
      child[stream].on('data', (chunk) => {
        output[stream] += chunk;
      });
    }
    return {
      child,
      output,
      ended: new Promise((resolve) => child.on('close', (code) => resolve({ code, ...output }))),
    };
  };
  const succeeds = async (line, options) => {
    const result = await start(line, options).ended;
    expect(result.code, result.stderr).toBe(0);
    return result;
  };
  const refuses = async (line, message) => {
    const { code, stderr } = await start(line).ended;
    expect(stderr).toMatch(message);
    expect(stderr).not.toMatch(/\n\s+at /);
    expect(code).toBe(2);
  };
  const tensor = (name, key = 'images') => {
    const stored = readSafetensors(read(name)).tensors.get(key);
    return { shape: stored.shape, values: stored.read() };
  };
  const rows = (run) =>
    String(read(`${run}/metrics.jsonl`))
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  return { path, write, read, writeData, writePairs, start, succeeds, refuses, tensor, rows };
}

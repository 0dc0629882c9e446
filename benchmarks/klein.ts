// Blocks of FLUX.2 klein's shape with random bfloat16 weights: one in float and in int8, and a stack of 12 GB.
import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { randomKey, splitKey, uniformValues } from '@langevin/backend';
import { writeSafetensors } from '@langevin/files';
import { writeFileAtomically } from '@langevin/files/node';
import { CACHE } from '../scripts/data-package.js';
import { BLOCK_SHAPES } from './klein-block.js';
import type { KleinJob, KleinResult } from './klein-job.js';
import { measure, script } from './runners.js';
import { describeRatios, median } from './statistics.js';
import type { Row, Settings, Table } from './table.js';

const DEPTH = 49;

const run = (job: KleinJob): KleinResult => measure(script('klein-job'), job);

/** A layer keeps the variance of its input, so that values stay ordinary through the whole stack. */
async function blockFile(): Promise<string> {
  const path = join(CACHE, 'klein-block.safetensors');
  if (existsSync(path)) return path;
  const tensors = Object.entries(BLOCK_SHAPES).map(([name, shape]) => {
    const [outputs, inputs] = shape;
    const draws = uniformValues(splitKey(randomKey(0), name), outputs * (inputs ?? 1));
    const values = draws.map((u) => (inputs ? (2 * u - 1) * Math.sqrt(3 / inputs) : 0.5 + u));
    return [`0.${name}`, { shape, values }];
  });
  mkdirSync(CACHE, { recursive: true });
  await writeFileAtomically(path, writeSafetensors(Object.fromEntries(tensors), { dtype: 'bfloat16' }));
  return path;
}

/** Repeats the bytes of the one block, since no array could hold the whole file. */
function writeStack(path: string, block: Buffer): void {
  const start = 8 + Number(block.readBigUInt64LE());
  const data = block.subarray(start);
  const entries = Object.entries<{ data_offsets: number[] }>(JSON.parse(block.toString('utf8', 8, start)));
  const header: Record<string, object> = {};
  for (let index = 0; index < DEPTH; index++)
    for (const [name, entry] of entries)
      header[name.replace('0', String(index))] = {
        ...entry,
        data_offsets: entry.data_offsets.map((offset) => offset + index * data.length),
      };
  const text = Buffer.from(JSON.stringify(header));
  const file = openSync(path, 'w');
  try {
    for (const bytes of [BigUint64Array.of(BigInt(text.length)), text, ...Array(DEPTH).fill(data)])
      writeFileSync(file, bytes);
    // Else the system would still be writing while the stack is timed.
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

async function block({ threads, rounds }: Settings): Promise<Row[]> {
  const path = await blockFile();
  // One more round warms up.
  const on = (backend: KleinJob['backend']): KleinResult =>
    run({ path, backend, precisions: ['float', 'int8'], rounds: rounds + 1 });
  const results = [on({ threads })];
  if (/AVX-512|VNNI/.test(results[0].device)) results.push(on({ threads, instructionSet: 'avx2' }));
  return results.map(({ device, seconds: [, ...times], error }) => [
    device,
    ...[0, 1].map((side) => median(times.map((pair) => pair[side])).toFixed(2)),
    describeRatios(times.map(([float, int8]) => float / int8)),
    error.toExponential(0),
  ]);
}

async function stack({ threads }: Settings): Promise<Row[]> {
  const path = join(CACHE, 'klein-stack.safetensors');
  try {
    writeStack(path, readFileSync(await blockFile()));
    const { seconds, peakBytes } = run({ path, backend: { threads }, precisions: ['float'], rounds: 1 });
    return [
      [
        String(DEPTH),
        (statSync(path).size / 1e9).toFixed(1),
        (peakBytes / 1e9).toFixed(2),
        seconds[0][0].toFixed(0),
      ],
    ];
  } finally {
    rmSync(path, { force: true });
  }
}

export const BLOCK: Table = {
  columns: ['instructions', 'float32, s', 'int8, s', 'speed of int8 over float32', 'error of int8'],
  benchmarks: { block },
};

export const STACK: Table = {
  columns: ['blocks', 'file, GB', 'peak GB', 'one pass, s'],
  benchmarks: { stack },
};

// Convolutions against PyTorch, each in its default layout: CPU time on one thread for the result and both gradients.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import * as ops from '@langevin/backend';
import { cpu } from '@langevin/backend-cpu';
import { wasm } from '@langevin/backend-wasm';
import * as tf from '@tensorflow/tfjs-core';
import { python } from '../scripts/python.js';
import { describeRatios, median } from './statistics.js';

const { conv1d, conv2d, depthwiseConv1d, depthwiseConv2d } = ops;
const CONVS = { conv1d, conv2d, depthwiseConv1d, depthwiseConv2d };

interface Case {
  op: keyof typeof CONVS;
  x: number[];
  weight: number[];
  stride?: number;
  dilation?: number;
}

const CASES: Case[] = [
  { op: 'conv1d', x: [32, 128, 32], weight: [3, 32, 32] },
  { op: 'conv1d', x: [16, 256, 64], weight: [5, 64, 64] },
  { op: 'conv1d', x: [16, 256, 64], weight: [3, 64, 64], dilation: 4 },
  { op: 'conv1d', x: [16, 256, 64], weight: [3, 64, 64], stride: 2 },
  { op: 'conv2d', x: [16, 16, 16, 32], weight: [1, 7, 32, 32] },
  { op: 'depthwiseConv1d', x: [16, 256, 64], weight: [7, 64] },
  { op: 'depthwiseConv2d', x: [16, 28, 28, 32], weight: [3, 3, 32] },
  { op: 'depthwiseConv2d', x: [16, 28, 28, 32], weight: [3, 3, 32], stride: 2 },
  { op: 'depthwiseConv2d', x: [16, 16, 16, 64], weight: [7, 7, 64] },
];
const ROUNDS = 7;
const SECONDS = 0.15;

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

function milliseconds({ op, x, weight, stride, dilation }: Case): number {
  return tf.tidy(() => {
    const inputs = [x, weight].map((shape) => tf.reshape(ops.normalNoise([ops.randomKey(0)], shape), shape));
    const forward = (...[input, kernel]: tf.Tensor[]): tf.Tensor =>
      CONVS[op](input, kernel, { stride, dilation });
    const dy = forward(...inputs);
    const start = cpuSeconds();
    let count = 0;
    for (; cpuSeconds() - start < SECONDS; count++) tf.dispose(tf.grads(forward)(inputs, dy));
    return (1000 * (cpuSeconds() - start)) / count;
  });
}

const torch = spawn(python(), ['benchmarks/pytorch/ops.py'], { stdio: ['pipe', 'pipe', 'inherit'] });
const answers = createInterface(torch.stdout)[Symbol.asyncIterator]();

async function torchMilliseconds(each: Case): Promise<number> {
  torch.stdin.write(`${JSON.stringify({ ...each, seconds: SECONDS })}\n`);
  const { value, done } = await answers.next();
  if (done) throw new Error('PyTorch stopped before it answered.');
  return Number(value);
}

async function row(each: Case): Promise<string> {
  // The first run lets V8 optimize the kernels.
  milliseconds(each);
  const [ours, theirs]: number[][] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    theirs.push(await torchMilliseconds(each));
    ours.push(milliseconds(each));
  }
  const { op, x, weight, ...options } = each;
  const name = [op, ...Object.entries(options).map((entry) => entry.join(' '))].join(', ');
  const times = [ours, theirs].map((values) => median(values).toFixed(2));
  const ratios = describeRatios(ours.map((time, round) => time / theirs[round]));
  return `| ${[name, x.join('×'), weight.join('×'), ...times, ratios].join(' | ')} |`;
}

for (const backend of [cpu({ threads: 1 }), wasm({ threads: 1 })]) {
  await ops.useBackend(backend);
  console.log(`\n| op | input | weight | ${backend.name}, ms | PyTorch, ms | ratio |\n${'|---'.repeat(6)}|`);
  for (const each of CASES) console.log(await row(each));
}
torch.stdin.end();

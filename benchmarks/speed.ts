// Prints the tables of docs/performance.md: npm run bench -- [name…] [--rounds 3] [--seconds 2] [--eager-only | --no-peers]

import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { lookUp } from '@langevin/config';
import { BLOCK, STACK } from './klein.js';
import { LARGE_MODEL_MEMORY, LARGE_MODEL_SPEED } from './large-models.js';
import { OTHER_FIGURES, PLUGIN } from './other-figures.js';
import { describeProcessor } from './processor.js';
import { SMALL_NETWORKS } from './small-networks.js';
import { SPLITTING } from './splitting.js';
import { STABLE_DIFFUSION } from './stable-diffusion.js';
import { markdownHead, markdownRow } from './table.js';

// The stack is last, since its file pushes the others out of the system's cache.
const TABLES = [
  STABLE_DIFFUSION,
  BLOCK,
  SMALL_NETWORKS,
  PLUGIN,
  SPLITTING,
  OTHER_FIGURES,
  LARGE_MODEL_SPEED,
  LARGE_MODEL_MEMORY,
  STACK,
];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '2' },
    'eager-only': { type: 'boolean', default: false },
    'no-peers': { type: 'boolean', default: false },
    threads: { type: 'string', default: String(availableParallelism()) },
  },
});
const [rounds, seconds, threads] = [values.rounds, values.seconds, values.threads].map(Number);
if (!([rounds, threads].every((count) => Number.isInteger(count) && count > 0) && seconds >= 0))
  throw new Error('--rounds and --threads take a whole number above 0, and --seconds a number.');
const peers = values['no-peers'] ? 'none' : values['eager-only'] ? 'eager' : 'all';
const known = Object.fromEntries(TABLES.flatMap(({ benchmarks }) => Object.entries(benchmarks)));
for (const name of positionals) lookUp(known, name, 'benchmark');

console.log(`${describeProcessor()}, ${threads} threads, Node ${process.version}, ${rounds} rounds`);
for (const { columns, benchmarks, onlyByName } of TABLES) {
  const names = Object.keys(benchmarks).filter((name) =>
    positionals.length === 0 ? !onlyByName : positionals.includes(name),
  );
  if (names.length > 0) console.log(`\n${markdownHead(columns)}`);
  for (const name of names) {
    try {
      const rows = await benchmarks[name]({ threads, rounds, seconds, peers });
      console.log(rows.map(markdownRow).join('\n'));
    } catch (error) {
      // A peer that cannot be built should not cost the rest of a long run.
      console.error(`The benchmark "${name}" failed.`, error);
      process.exitCode = 1;
    }
  }
}

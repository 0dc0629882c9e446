// Two one-thread ranks against two separate one-thread runs of the same work: npm run bench:scaling
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { LOCAL_ONLY, MPIRUN } from './mpirun.js';
import { describeRatios, median } from './statistics.js';

const [ROUNDS, STEPS, BATCH_A_RANK] = [3, 50, 16];
const root = mkdtempSync(join(tmpdir(), 'langevin-'));

/** Images a second over the second half of a quick-start run. */
async function speedOf(name: string, ranks: number): Promise<number> {
  const [out, config] = [join(root, name), join(root, `${name}.json`)];
  writeFileSync(
    config,
    JSON.stringify({
      training: { steps: STEPS, batchSize: BATCH_A_RANK * ranks, previewEvery: 0, validationSize: 0 },
    }),
  );
  const launcher = ranks > 1 ? [...MPIRUN, ...LOCAL_ONLY, '-n', String(ranks)] : [];
  const [command, ...words] = [
    ...launcher,
    process.execPath,
    'apps/cli/bin/langevin.js',
    'train',
    '--backend',
    'wasm',
    '--overwrite',
    '--config',
    config,
    '--out',
    out,
  ];
  await promisify(execFile)(command, words, { env: { ...process.env, LANGEVIN_THREADS: '1' } });
  const rows = readFileSync(join(out, 'metrics.jsonl'), 'utf8')
    .trim()
    .split('\n')
    .slice(STEPS / 2);
  return rows.length / rows.reduce((seconds, row) => seconds + 1 / JSON.parse(row).imagesPerSecond, 0);
}

try {
  const rounds: { apart: number; together: number }[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const [first, second] = await Promise.all([speedOf('first', 1), speedOf('second', 1)]);
    rounds.push({ apart: first + second, together: await speedOf('both', 2) });
  }
  console.log(
    `Two ranks over two separate runs: ${describeRatios(rounds.map(({ apart, together }) => together / apart))}`,
  );
  console.log(
    `One thread takes ${((2000 * BATCH_A_RANK) / median(rounds.map(({ apart }) => apart))).toFixed(0)} ms for a step of ${BATCH_A_RANK} images`,
  );
} finally {
  rmSync(root, { recursive: true });
}

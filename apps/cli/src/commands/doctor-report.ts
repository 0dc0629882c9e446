import { spawnSync } from 'node:child_process';
import { cpus, release, totalmem } from 'node:os';
import type { DeviceName } from '../backends.js';
import { RunFailure } from '../failure.js';
import { print } from '../progress.js';
import { examine } from './doctor-child.js';

/** By name, since the report is meant to be shared. */
const VARIABLES = [
  'CUDA_VISIBLE_DEVICES',
  'LANGEVIN_FUSION',
  'LANGEVIN_THREADS',
  'NVIDIA_TF32_OVERRIDE',
  'TF_DETERMINISTIC_OPS',
  'TF_FORCE_GPU_ALLOW_GROWTH',
];

/** Each is run twice, to see whether it repeats. The first is the user's own. */
const settingsFor = (name: DeviceName): Record<string, string>[] =>
  name === 'cuda' ? [{}, { TF_DETERMINISTIC_OPS: '1' }] : [{}];

/** Each is run once, for its speed. */
const alternativesFor = (name: DeviceName): Record<string, string>[] =>
  name === 'cuda'
    ? [{ LANGEVIN_FUSION: 'graph' }, { LANGEVIN_FUSION: 'none' }, { NVIDIA_TF32_OVERRIDE: '1' }]
    : [];

/** Drivers and the environment write part of the report, so control characters are taken out. */
function row(label: string, ...lines: string[]): void {
  for (const [index, line] of lines.entries())
    console.log((index === 0 ? label : '').padEnd(11) + line.replace(/\s*\p{Cc}+\s*/gu, ' '));
}

const assignments = (env: Record<string, string | undefined>, names = Object.keys(env)): string =>
  names.flatMap((name) => (env[name] === undefined ? [] : `${name}=${env[name]}`)).join(' ');

function nvidiaGpus(): string[] {
  const query = ['--query-gpu=name,compute_cap,memory.total,driver_version', '--format=csv,noheader'];
  const { status, stdout } = spawnSync('nvidia-smi', query, { encoding: 'utf8', timeout: 30_000 });
  return status === 0 ? stdout.trim().split('\n') : [];
}

/** Whether it ran. */
async function printBenchmark(
  name: DeviceName,
  env: Record<string, string>,
  twice: boolean,
): Promise<boolean> {
  const first = await examine('benchmark', name, env);
  const second = twice && !('failure' in first) ? await examine('benchmark', name, env) : first;
  row('Training', assignments(env) || 'with the settings above');
  if ('failure' in first || 'failure' in second) {
    row('', `FAILED: ${(second as { failure: string }).failure}`);
    return false;
  }
  const lines = first.timings.map(({ workload, firstMilliseconds, medianMilliseconds, digest }, index) => {
    const again = twice && second.timings[index];
    const verdict = again
      ? `, and a second run ${again.digest === digest ? 'gives the same' : 'gives other'} bytes`
      : '';
    return `${workload}: ${medianMilliseconds.toFixed(1)} ms per step (the first ${firstMilliseconds.toFixed(0)} ms)${verdict}`;
  });
  row('', ...lines, ...first.warnings);
  return true;
}

/** All that we would ask of someone with hardware that we lack. */
export async function printReport(name: DeviceName): Promise<void> {
  row('Machine', `${cpus()[0]?.model}, ${(totalmem() / 2 ** 30).toFixed(0)} GiB, kernel ${release()}`);
  row('NVIDIA', ...nvidiaGpus());
  row('Settings', assignments(process.env, VARIABLES) || 'none');
  print(`Checking ${name}, which takes some minutes…`);
  const checks = await examine('checks', name);
  if ('failure' in checks) {
    row('Checks', `FAILED: ${checks.failure}`);
    throw new RunFailure(`The checks of ${name} did not run to their end. The report says why.`);
  }
  const { device, count, failures, warnings } = checks;
  row('Backend', `${name}: ${device}`);
  row(
    'Checks',
    `${count - failures.length} of ${count} pass`,
    ...failures.map((line) => `FAILED ${line}`),
    ...warnings,
  );
  let isSound = failures.length === 0;
  for (const env of settingsFor(name)) isSound = (await printBenchmark(name, env, true)) && isSound;
  for (const env of alternativesFor(name)) await printBenchmark(name, env, false);
  if (!isSound) throw new RunFailure(`${name} has faults on this machine. Please send us the report.`);
}

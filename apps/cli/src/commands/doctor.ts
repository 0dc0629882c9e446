import { spawnSync } from 'node:child_process';
import { cpus, release, totalmem } from 'node:os';
import { usableCores } from '@langevin/config';
import { DEVICES, type DeviceName } from '../devices/backends.js';
import { examine } from '../devices/examine.js';
import { forgetVerdicts } from '../devices/gpu-verdicts.js';
import type { Flags } from '../flags/table.js';
import { RunFailure } from '../terminal/failure.js';
import { print } from '../terminal/progress.js';

type Settings = Record<string, string>;

/** By name, since the report is meant to be shared. */
const VARIABLES = [
  'CUDA_VISIBLE_DEVICES',
  'LANGEVIN_FUSION',
  'LANGEVIN_THREADS',
  'LANGEVIN_MEMORY',
  'NVIDIA_TF32_OVERRIDE',
  'TF_DETERMINISTIC_OPS',
  'TF_FORCE_GPU_ALLOW_GROWTH',
];
/** Besides the user's own settings: one that should make a run repeat, and some that may make it faster. */
const CUDA_REPEATING: Settings[] = [{ TF_DETERMINISTIC_OPS: '1' }];
const CUDA_FASTER: Settings[] = [
  { LANGEVIN_FUSION: 'graph' },
  { LANGEVIN_FUSION: 'none' },
  { NVIDIA_TF32_OVERRIDE: '1' },
];

/** Drivers and the environment write part of the report, so control characters are taken out. */
function row(label: string, ...lines: string[]): void {
  for (const [index, line] of lines.entries())
    console.log((index === 0 ? label : '').padEnd(11) + line.replace(/\s*\p{Cc}+\s*/gu, ' '));
}

const assignments = (env: Partial<Settings>, names = Object.keys(env)): string =>
  names.flatMap((name) => (env[name] === undefined ? [] : `${name}=${env[name]}`)).join(' ');

function nvidiaGpus(): string[] {
  const query = ['--query-gpu=name,compute_cap,memory.total,driver_version', '--format=csv,noheader'];
  const { status, stdout } = spawnSync('nvidia-smi', query, { encoding: 'utf8', timeout: 30_000 });
  return status === 0 ? stdout.trim().split('\n') : [];
}

/** Whether it ran. A second run shows whether it repeats. */
async function printBenchmark(name: DeviceName, env: Settings, twice: boolean): Promise<boolean> {
  const first = await examine('benchmark', name, env);
  const second = twice && !('failure' in first) ? await examine('benchmark', name, env) : first;
  row('Training', assignments(env) || 'with the settings above');
  if ('failure' in first || 'failure' in second) {
    row('', `FAILED: ${(second as { failure: string }).failure}`);
    return false;
  }
  const lines = first.timings.map(({ workload, firstMilliseconds, medianMilliseconds, digest }, index) => {
    const again = twice && second.timings[index];
    const verdict =
      again && `, and a second run gives ${again.digest === digest ? 'the same' : 'other'} bytes`;
    return `${workload}: ${medianMilliseconds.toFixed(1)} ms per step (the first ${firstMilliseconds.toFixed(0)} ms)${verdict || ''}`;
  });
  row('', ...lines, ...first.warnings);
  return true;
}

/** All that we would ask of someone with hardware that we lack. */
async function printReport(name: DeviceName): Promise<void> {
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
  row('Checks', `${count - failures.length} of ${count} pass`);
  row('', ...failures.map((line) => `FAILED ${line}`), ...warnings);
  const [repeating, faster] = name === 'cuda' ? [CUDA_REPEATING, CUDA_FASTER] : [[], []];
  let isSound = failures.length === 0;
  for (const env of [{}, ...repeating]) isSound = (await printBenchmark(name, env, true)) && isSound;
  for (const env of faster) await printBenchmark(name, env, false);
  if (!isSound) throw new RunFailure(`${name} has faults on this machine. Please send us the report.`);
}

export async function doctor({ report }: Flags<'doctor'>): Promise<void> {
  console.log(`Node ${process.version} on ${process.platform} ${process.arch}, ${usableCores()} cores\n`);
  await forgetVerdicts();
  if (report) return printReport(report);
  let reference: { name: string; loss: number } | undefined;
  for (const name of DEVICES) {
    const finding = await examine('probe', name);
    console.log(
      name.padEnd(8) + ('failure' in finding ? `cannot start: ${finding.failure}` : finding.device),
    );
    if ('failure' in finding) continue;
    const { imagesPerSecond, batchSize, loss } = finding;
    const agrees = reference && Math.abs(loss / reference.loss - 1) < 1e-3;
    const verdict = reference ? `, and ${agrees ? 'agrees' : 'DISAGREES'} with ${reference.name}` : '';
    const speed = `${Number(imagesPerSecond.toPrecision(3))} images/s at batch ${batchSize}`;
    console.log(`${' '.repeat(8)}trains the quick-start UNet on ${speed}${verdict}`);
    reference ??= { name, loss };
  }
}

import { execFileSync } from 'node:child_process';
import { join, resolve } from 'node:path';

export const CACHE = resolve(process.env.LANGEVIN_BENCH_CACHE ?? 'node_modules/.cache/benchmarks');

/** The folder of an npm package that holds data. It is fetched on demand, and is no dependency of ours. */
export function dataPackage(name: string, version: string): string {
  const prefix = join(CACHE, name);
  execFileSync('npm', ['install', '--prefix', prefix, '--ignore-scripts', '--silent', `${name}@${version}`]);
  return join(prefix, 'node_modules', name);
}

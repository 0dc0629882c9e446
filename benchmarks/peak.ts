import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** The most GFLOP/s that one core can do in float32. */
export function corePeak(): number {
  const folder = mkdtempSync(join(tmpdir(), 'langevin-'));
  try {
    const [program, target] = [join(folder, 'peak'), process.arch === 'x64' ? ['-march=native'] : []];
    execFileSync(process.env.CC ?? 'cc', ['-O2', ...target, 'benchmarks/peak.c', '-o', program]);
    return Number(execFileSync(program, { encoding: 'utf8' }));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

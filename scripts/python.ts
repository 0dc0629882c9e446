import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';

/** The Python that has PyTorch and diffusers: LANGEVIN_PYTHON, or a virtual environment that is made on first use. */
export function python(): string {
  if (process.env.LANGEVIN_PYTHON) return process.env.LANGEVIN_PYTHON;
  const executable = '.venv/bin/python';
  if (!existsSync(executable)) execFileSync('python3', ['-m', 'venv', '.venv'], { stdio: 'inherit' });
  execFileSync(executable, ['-m', 'pip', 'install', '--quiet', '-r', 'scripts/requirements.txt'], {
    stdio: ['ignore', 2, 2],
  });
  return executable;
}

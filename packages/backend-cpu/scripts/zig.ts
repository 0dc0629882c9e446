import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { type Compiler, PACKAGE, reasonOf } from './compile.js';

export const CACHE = join(PACKAGE, '../../node_modules/.cache/backend-cpu');
const REQUIREMENTS = join(PACKAGE, 'scripts/requirements.txt');
const isWindows = process.platform === 'win32';

const pythonOf = (venv: string): string => join(venv, isWindows ? 'Scripts/python.exe' : 'bin/python');

/** zig from PATH, or PyPI's from a Python that has it, or else fetched into a venv. Throws if there is none. */
export function findZig(): Compiler {
  const venv = join(CACHE, 'venv');
  const pythons = [process.env.LANGEVIN_PYTHON ?? [], pythonOf(venv)].flat();
  const found = [['zig'], ...pythons.map((python) => [python, '-m', 'ziglang'])].find(
    ([program, ...first]) => spawnSync(program, [...first, 'version']).status === 0,
  );
  if (found) return { command: [...found, 'cc'], isZig: true };

  console.error("Fetching zig from PyPI, to build the cpu backend's addon for other platforms.");
  try {
    execFileSync(isWindows ? 'python' : 'python3', ['-m', 'venv', venv], { stdio: 'pipe' });
    execFileSync(pythonOf(venv), ['-m', 'pip', 'install', '--no-compile', '-qr', REQUIREMENTS], {
      stdio: 'pipe',
    });
  } catch (error) {
    throw new Error(`zig is not on PATH, and fetching it with pip failed: ${reasonOf(error)}`);
  }
  return { command: [pythonOf(venv), '-m', 'ziglang', 'cc'], isZig: true };
}

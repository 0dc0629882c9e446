// Writes the tarball of every public package to dist-packages/.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { resolve } from 'node:path';

const destination = resolve('dist-packages');
rmSync(destination, { recursive: true, force: true });
execFileSync(
  process.execPath,
  [
    resolve('node_modules/pnpm/bin/pnpm.cjs'),
    '--filter',
    './packages/*',
    '--filter',
    './apps/cli',
    'pack',
    '--pack-destination',
    destination,
  ],
  { stdio: ['ignore', 'ignore', 'inherit'] },
);
console.log(`Wrote the packages to ${destination}`);

// Writes the tarball of every public package to dist-packages/.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { repositoryPage } from '../apps/docs/scripts/repository.js';
import { stagePackage } from '../packages/backend-cpu/scripts/stage.js';

const destination = resolve('dist-packages');

function pack(cwd: string, filters: string[] = []): void {
  const pnpm = resolve('node_modules/pnpm/bin/pnpm.cjs');
  const selection = filters.flatMap((filter) => ['--filter', filter]);
  const hook = `--config.pnpmfile=${resolve('scripts/add-repository.cjs')}`;
  execFileSync(process.execPath, [pnpm, ...selection, hook, 'pack', '--pack-destination', destination], {
    cwd,
    env: { ...process.env, LANGEVIN_REPOSITORY: repositoryPage() },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
}

rmSync(destination, { recursive: true, force: true });
pack('.', ['./packages/*', './apps/cli', '!@langevin/backend-cpu']);
const stage = mkdtempSync(join(tmpdir(), 'langevin-'));
try {
  await stagePackage(stage);
  pack(stage);
} finally {
  rmSync(stage, { recursive: true });
}
console.log(`Wrote the packages to ${destination}`);

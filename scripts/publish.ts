// Publishes each tarball whose version the registry lacks. `changeset publish` would leave out the cpu backend's builds.
import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';

for (const file of readdirSync('dist-packages')) {
  const tarball = resolve('dist-packages', file);
  const manifest = execFileSync('tar', ['xzOf', tarball, 'package/package.json'], { encoding: 'utf8' });
  const { name, version } = JSON.parse(manifest) as { name: string; version: string };
  const published = spawnSync('npm', ['view', `${name}@${version}`, 'version'], { encoding: 'utf8' });
  if (published.stdout.trim() === version) console.log(`${name}@${version} is published already.`);
  else execFileSync('npm', ['publish', tarball, '--access', 'public'], { stdio: 'inherit' });
}

// Publishes each tarball whose version the registry lacks. `changeset publish` would leave out the cpu backend's builds.
import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { PLATFORMS } from '../packages/backend-cpu/scripts/compile.js';

interface Tarball {
  path: string;
  name: string;
  version: string;
  repository?: object;
  /** The versions that the registry has. */
  published: string[];
}

const tar = (...words: string[]): string => execFileSync('tar', words, { encoding: 'utf8' });

function publishedVersions(name: string): string[] {
  const { status, stdout, stderr } = spawnSync('npm', ['view', name, 'versions', '--json'], {
    encoding: 'utf8',
  });
  if (status === 0) return [JSON.parse(stdout)].flat(2);
  if (stderr.includes('E404')) return [];
  throw new Error(`The registry did not say which versions of ${name} it has. ${stderr}`);
}

function readTarball(path: string): Tarball {
  const manifest = JSON.parse(tar('xzOf', path, 'package/package.json')) as Tarball;
  return { ...manifest, path, published: publishedVersions(manifest.name) };
}

function faultsOf({ path, name, repository, published }: Tarball): string[] {
  const files = tar('tzf', path).split('\n');
  const platforms = name === '@langevin/backend-cpu' ? Object.keys(PLATFORMS) : [];
  const missing = platforms.filter((platform) => !files.includes(`package/builds/${platform}.node`));
  return [
    missing.length > 0 && `${name} has no build for ${missing.join(', ')}. \`npm run pack\` says why.`,
    !repository && `${name} names no repository. Give this checkout a git remote.`,
    published.length === 0 &&
      process.env.GITHUB_ACTIONS &&
      `${name} is new, and a workflow cannot publish a first version. See Publishing in CONTRIBUTING.md.`,
  ].filter((fault): fault is string => Boolean(fault));
}

const tarballs = readdirSync('dist-packages').map((file) => readTarball(resolve('dist-packages', file)));
const pending = tarballs.filter(({ version, published }) => !published.includes(version));
// A version cannot be published twice, so none goes out unless all are sound.
const faults = pending.flatMap(faultsOf);
if (faults.length > 0) {
  console.error(`Nothing was published.\n${faults.join('\n')}`);
  process.exit(1);
}
for (const { path } of pending)
  execFileSync('npm', ['publish', path, '--access', 'public'], { stdio: 'inherit' });
console.log(`Published ${pending.length} of ${tarballs.length} packages. The registry had the others.`);

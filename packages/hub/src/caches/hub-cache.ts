// Hugging Face's own cache: blobs/HASH, links to them in snapshots/COMMIT, refs/REVISION and .no_exist/COMMIT.
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import {
  copyFile,
  link,
  lstat,
  mkdir,
  readdir,
  readFile,
  readlink,
  rename,
  rm,
  symlink,
} from 'node:fs/promises';
import { basename, dirname, join, relative } from 'node:path';
import { InputError } from '@langevin/config';
import type { ByteSource } from '@langevin/files';
import { writeFileAtomically } from '@langevin/files/node';
import { isCommit } from '../download/client.js';
import { type CachedFile, type Download, type HubFile, openWhole, type RepoCache } from './cache.js';
import { type Disk, sha256 } from './disk.js';
import { hasHash, openIntact } from './integrity.js';
import { PartFile, replace } from './part-file.js';

/** The name of a blob for which the hub gives no hash. */
const placeholderOf = (commit: string, path: string): string => sha256(`${commit}/${path}`);

const namesIn = (folder: string, recursive = false): Promise<string[]> =>
  readdir(folder, { recursive }).catch(() => []);

/** Makes `path` appear whole, as a link where the file system has them. */
async function linkInto(target: string, path: string): Promise<void> {
  const draft = `${path}.${randomUUID()}.tmp`;
  await mkdir(dirname(path), { recursive: true });
  try {
    await symlink(relative(dirname(path), target), draft)
      .catch(() => link(target, draft))
      .catch(() => copyFile(target, draft));
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}

/** A cache that is read-only still serves what it has. */
const writeIfAllowed = (path: string, text: string): Promise<void> =>
  writeFileAtomically(path, text).catch(() => undefined);

export class HubCache implements RepoCache {
  readonly #root: string;

  constructor(
    private readonly disk: Disk,
    private readonly id: string,
  ) {
    this.#root = join(disk.hubFolder, `models--${id.replace('/', '--')}`);
  }

  async getRef(revision: string): Promise<string | undefined> {
    const commit = (await readFile(join(this.#root, 'refs', revision), 'utf8').catch(() => '')).trim();
    return isCommit(commit) && (await this.has(commit)) ? commit : undefined;
  }

  async setRef(revision: string, commit: string): Promise<void> {
    if ((await this.has(commit)) && (await this.getRef(revision)) !== commit)
      await writeIfAllowed(join(this.#root, 'refs', revision), commit);
  }

  async unnamedCommits(): Promise<string[]> {
    const named = await Promise.all(
      (await namesIn(join(this.#root, 'refs'), true)).map((ref) => this.getRef(ref)),
    );
    const times = new Map<string, number>();
    for (const commit of await namesIn(join(this.#root, 'snapshots')))
      if (isCommit(commit) && !named.includes(commit))
        times.set(commit, (await lstat(join(this.#root, 'snapshots', commit))).mtimeMs);
    return [...times].sort(([, a], [, b]) => b - a).map(([commit]) => commit);
  }

  async has(commit: string): Promise<boolean> {
    return existsSync(join(this.#root, 'snapshots', commit));
  }

  async get(commit: string, path: string): Promise<CachedFile | undefined> {
    const file = join(this.#root, 'snapshots', commit, path);
    if (!(await lstat(file).catch(() => undefined)))
      return existsSync(join(this.#root, '.no_exist', commit, path)) ? {} : undefined;
    // A blob is named by its hash. Where the file system has no links, that name is lost.
    const blob = basename(await readlink(file).catch(() => ''));
    const isHash = /^([0-9a-f]{40}|[0-9a-f]{64})$/.test(blob) && blob !== placeholderOf(commit, path);
    return { open: () => openIntact(this.disk, file, isHash ? blob : undefined), isUnchecked: !isHash };
  }

  put(file: HubFile, download: Download): Promise<ByteSource | undefined> {
    const { commit, path, hash, size } = file;
    const blob = join(this.#root, 'blobs', hash ?? placeholderOf(commit, path));
    return PartFile.with(blob, this.disk.signal, async (part) => {
      const kept = await openWhole({ open: () => openIntact(this.disk, blob, hash) }, size);
      if (!kept && !(await this.#fetch(file, blob, part, download))) return undefined;
      await part.restart('');
      await linkInto(blob, join(this.#root, 'snapshots', commit, path));
      return kept ?? this.disk.open(blob);
    });
  }

  putMissing(commit: string, path: string): Promise<void> {
    return writeIfAllowed(join(this.#root, '.no_exist', commit, path), '');
  }

  async #fetch(file: HubFile, blob: string, part: PartFile, download: Download): Promise<boolean> {
    const { hash, path } = file;
    // The fault may lie in a part from before, so a wrong file is fetched once more.
    for (let attempt = 0; attempt < 2; attempt++) {
      if (!(await part.complete(download))) return false;
      if (!hash || (await hasHash(this.disk, part.path, hash))) {
        await replace(blob, part.path);
        return true;
      }
      await part.restart('');
    }
    throw new InputError(`${this.id}/${path} arrived damaged twice: its hash is not the hub's, ${hash}.`);
  }
}

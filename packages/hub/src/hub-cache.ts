// Hugging Face's own cache: blobs/HASH, links to them in snapshots/COMMIT, refs/REVISION and .no_exist/COMMIT.
import { createHash, randomUUID } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { copyFile, link, mkdir, readFile, rename, rm, stat, symlink } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { InputError } from '@langevin/config';
import { writeFileAtomically } from '@langevin/models/node';
import type { ByteSource } from '@langevin/models/safetensors';
import type { CachedFile, Download, HubFile, RepoCache } from './cache.js';
import { isCommit } from './client.js';
import { type Disk, pathOfUrl, sha256 } from './disk-cache.js';
import { PartFile } from './part-file.js';

/** The hub gives a SHA-256 or a git blob id. A mirror may give a plain SHA-1. */
async function hasHash(path: string, expected: string, signal?: AbortSignal): Promise<boolean> {
  const hashes =
    expected.length === 64
      ? [createHash('sha256')]
      : [createHash('sha1').update(`blob ${(await stat(path)).size}\0`), createHash('sha1')];
  for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20 })) {
    signal?.throwIfAborted();
    for (const hash of hashes) hash.update(chunk);
  }
  return hashes.some((hash) => hash.digest('hex') === expected);
}

/** Makes `path` appear whole, as a link where the file system has them. */
async function share(target: string, path: string, kind: 'symbolic' | 'hard'): Promise<void> {
  const draft = `${path}.${randomUUID()}.tmp`;
  const linkOrCopy = (): Promise<void> => link(target, draft).catch(() => copyFile(target, draft));
  await mkdir(dirname(path), { recursive: true });
  try {
    await (kind === 'hard'
      ? linkOrCopy()
      : symlink(relative(dirname(path), target), draft).catch(linkOrCopy));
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
  #ref?: { revision: string; commit: string };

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
    this.#ref = { revision, commit };
  }

  /** Only after a whole load, so that a failed update leaves the last commit in use. */
  async saveRef(): Promise<void> {
    if (!this.#ref) return;
    const { revision, commit } = this.#ref;
    if ((await this.has(commit)) && (await this.getRef(revision)) !== commit)
      await writeIfAllowed(join(this.#root, 'refs', revision), commit);
  }

  async has(commit: string): Promise<boolean> {
    return existsSync(join(this.#root, 'snapshots', commit));
  }

  async get(commit: string, path: string): Promise<CachedFile | undefined> {
    const file = join(this.#root, 'snapshots', commit, path);
    if (existsSync(file)) return { open: async () => this.disk.open(file) };
    return existsSync(join(this.#root, '.no_exist', commit, path)) ? {} : undefined;
  }

  put(file: HubFile, download: Download): Promise<ByteSource | undefined> {
    const { commit, path, hash } = file;
    const blob = join(this.#root, 'blobs', hash ?? sha256(`${commit}/${path}`));
    return PartFile.with(blob, this.disk.signal, async (part) => {
      if (!existsSync(blob) && !(await this.#fetch(file, blob, part, download))) return undefined;
      await part.restart('');
      await share(blob, join(this.#root, 'snapshots', commit, path), 'symbolic');
      return this.disk.open(blob);
    });
  }

  putMissing(commit: string, path: string): Promise<void> {
    return writeIfAllowed(join(this.#root, '.no_exist', commit, path), '');
  }

  async #fetch(file: HubFile, blob: string, part: PartFile, download: Download): Promise<boolean> {
    const { hash, path } = file;
    const { signal } = this.disk;
    const unpinned = pathOfUrl(this.disk, file.unpinnedUrl);
    if (hash && existsSync(unpinned) && (await hasHash(unpinned, hash, signal))) {
      await share(unpinned, blob, 'hard');
      return true;
    }
    // The fault may lie in a part from before, so a wrong file is fetched once more.
    for (let attempt = 0; attempt < 2; attempt++) {
      if (!(await part.complete(download))) return false;
      if (!hash || (await hasHash(part.path, hash, signal))) {
        await part.moveTo(blob);
        return true;
      }
      await part.restart('');
    }
    throw new InputError(`${this.id}/${path} arrived damaged twice: its hash is not the hub's, ${hash}.`);
  }
}

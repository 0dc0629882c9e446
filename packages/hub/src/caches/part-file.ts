import { chmod, type FileHandle, mkdir, open, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { InputError, warn } from '@langevin/config';
import { shortenHome, tryLock } from '@langevin/files/node';
import { pause } from '../download/client.js';
import type { Download, Part } from './cache.js';

const OWNER_READS = 0o400;
const OWNER_WRITES = 0o200;

const POLL_SECONDS = 0.1;
const QUIET_WAIT_MS = 10_000;

const modeOf = async (path: string): Promise<number | undefined> =>
  (await stat(path).catch(() => undefined))?.mode;

/** Moves `file` to `target`, which keeps the permissions that the user gave it. */
export async function replace(target: string, file: string): Promise<void> {
  const mode = await modeOf(target);
  // Some file systems have no permissions to set.
  if (mode !== undefined) await chmod(file, mode | OWNER_READS).catch(() => undefined);
  await rename(file, target);
}

async function waitForLock(path: string, signal?: AbortSignal): Promise<{ release(): void }> {
  await mkdir(dirname(path), { recursive: true });
  let warnAt = Date.now() + QUIET_WAIT_MS;
  for (;;) {
    const lock = await tryLock(path);
    if ('release' in lock) return lock;
    if (Date.now() > warnAt) {
      warn(`Waiting for process ${lock.holder.pid} on ${lock.holder.host}, which downloads the same file.`);
      warnAt = Number.POSITIVE_INFINITY;
    }
    await pause(POLL_SECONDS, signal);
  }
}

/** A download on disk, which a later process continues. */
export class PartFile implements Part {
  length = 0;
  version = '';
  #file?: FileHandle;

  private constructor(
    readonly path: string,
    private readonly mode = 0o666,
  ) {}

  /** Gives `use` the part of `target`, to one process at a time. */
  static async with<T>(
    target: string,
    signal: AbortSignal | undefined,
    use: (part: PartFile) => Promise<T>,
  ): Promise<T> {
    // Python's lock cannot be taken from Node, so its parts are left alone.
    const part = new PartFile(`${target}.langevin.incomplete`, await modeOf(target));
    let lock: { release(): void } | undefined;
    try {
      lock = await waitForLock(`${target}.langevin.lock`, signal);
      part.length = (await stat(part.path).catch(() => undefined))?.size ?? 0;
      part.version = await readFile(`${part.path}.version`, 'utf8').catch(() => '');
      return await use(part);
    } catch (error) {
      if (!(error instanceof Error && 'syscall' in error)) throw error;
      throw new InputError(
        `A download could not be saved: ${shortenHome(error.message)}. Set LANGEVIN_CACHE to a folder that is writable and has room.`,
      );
    } finally {
      lock?.release();
    }
  }

  async restart(version: string): Promise<void> {
    await this.#file?.close();
    // A new file, since a process that was taken for dead may still write to the old one.
    for (const path of [this.path, `${this.path}.version`]) await rm(path, { force: true });
    if (version) await writeFile(`${this.path}.version`, version);
    [this.length, this.version, this.#file] = [0, version, undefined];
  }

  async append(chunk: Uint8Array): Promise<void> {
    this.#file ??= await open(
      this.path,
      this.length > 0 ? 'r+' : 'w',
      this.mode | OWNER_READS | OWNER_WRITES,
    );
    for (let done = 0; done < chunk.length; ) {
      const { bytesWritten } = await this.#file.write(chunk, done, chunk.length - done, this.length);
      done += bytesWritten;
      this.length += bytesWritten;
    }
  }

  async complete(download: Download): Promise<boolean> {
    try {
      if (!(await download(this))) return false;
      // An empty file must exist too.
      await this.append(new Uint8Array());
      await this.#file?.sync();
      return true;
    } finally {
      await this.#file?.close();
      this.#file = undefined;
    }
  }
}

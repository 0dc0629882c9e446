// Node has no flock, so a lock is a file that names its process and is touched while it is held.
import { mkdir, readFile, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { dirname } from 'node:path';
import { warn } from '@langevin/config';
import { shortenHome } from '@langevin/models/node';
import { pause } from './client.js';

const TOUCH_MS = 5000;
const ABANDONED_MS = 60_000;
const POLL_SECONDS = 0.1;
const POLLS_BEFORE_WARNING = 100;

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

async function isAbandoned(path: string): Promise<boolean> {
  try {
    const [pid, host] = (await readFile(path, 'utf8')).split(' ');
    if (host === hostname() && !isRunning(Number(pid))) return true;
    return Math.abs(Date.now() - (await stat(path)).mtimeMs) > ABANDONED_MS;
  } catch {
    return false;
  }
}

export async function withLock<T>(
  path: string,
  signal: AbortSignal | undefined,
  use: () => Promise<T>,
): Promise<T> {
  await mkdir(dirname(path), { recursive: true });
  for (let polls = 0; ; polls++) {
    try {
      await writeFile(path, `${process.pid} ${hostname()}`, { flag: 'wx' });
      break;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    }
    if (await isAbandoned(path)) await rm(path, { force: true });
    if (polls === POLLS_BEFORE_WARNING)
      warn(`Waiting for another download of the same file, under ${shortenHome(path)}.`);
    await pause(POLL_SECONDS, signal);
  }
  const timer = setInterval(() => utimes(path, new Date(), new Date()).catch(() => undefined), TOUCH_MS);
  try {
    return await use();
  } finally {
    clearInterval(timer);
    await rm(path, { force: true });
  }
}

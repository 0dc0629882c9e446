// Node has no flock. Each contender writes a file of its own, then looks for the others'. So two can never both win.
import { existsSync, readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

interface Holder {
  host: string;
  pid: number;
  /** Tells a process from a later one with the same number. */
  started?: string;
  /** Its device and inode, since a copy of a locked folder is not locked. A path would give away the user's name. */
  folder: string;
}

const ATTEMPTS = 4;
const HEARTBEAT_MS = 10_000;
/** A process on another host cannot be asked, so it counts as dead after this much silence. */
const SILENCE_MS = 120_000;

/** On Linux, when a process started, or "ended" for one that only waits to be reaped. */
function startOf(pid: number): string | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const [state, ...fields] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return state === 'Z' ? 'ended' : fields[18];
  } catch {
    return undefined;
  }
}

function isRunning({ pid, started }: Holder): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EPERM') return false;
  }
  return (startOf(pid) ?? started) === started;
}

/** The live holder of a lock file. The file of a dead one is removed. */
function liveHolder(path: string, self: Holder): Holder | undefined {
  try {
    const holder = JSON.parse(readFileSync(path, 'utf8')) as Holder;
    const alive =
      holder.host === self.host
        ? holder.folder === self.folder && isRunning(holder)
        : Date.now() - statSync(path).mtimeMs < SILENCE_MS;
    if (alive) return holder;
    rmSync(path, { force: true });
  } catch {
    // Gone, or still being written by a contender that will then see our file.
  }
  return undefined;
}

/** Tells apart the contenders within one process. */
let contenders = 0;

/**
 * Takes the lock at `lockPath`, whose folder must exist, or says which process holds it. The lock of a process that has
 * ended is free at once, and that of a busy or stopped one on this host never is.
 */
export async function tryLock(
  lockPath: string,
): Promise<{ release(): void } | { holder: { pid: number; host: string } }> {
  const [folder, prefix] = [dirname(lockPath), `${basename(lockPath)}-`];
  const { dev, ino } = statSync(folder, { bigint: true });
  const self: Holder = {
    host: hostname(),
    pid: process.pid,
    started: startOf(process.pid),
    folder: `${dev}:${ino}`,
  };
  const name = `${prefix}${encodeURIComponent(self.host)}-${self.pid}-${contenders++}`;
  const path = join(folder, name);
  for (let attempt = 1; ; attempt++) {
    try {
      writeFileSync(path, JSON.stringify(self));
    } catch (error) {
      // A full disk leaves an empty file, and an error that names no path.
      if (existsSync(path)) rmSync(path);
      throw Object.assign(error as Error, { path: folder });
    }
    const others = readdirSync(folder).filter((entry) => entry.startsWith(prefix) && entry !== name);
    const rival = others.map((entry) => liveHolder(join(folder, entry), self)).find(Boolean);
    if (!rival) break;
    rmSync(path);
    if (attempt === ATTEMPTS) return { holder: { pid: rival.pid, host: rival.host } };
    await sleep(100 * Math.random());
  }
  const heartbeat = setInterval(() => {
    try {
      utimesSync(path, new Date(), new Date());
    } catch {
      // A folder that has vanished shows at the next save.
    }
  }, HEARTBEAT_MS).unref();
  return {
    release() {
      clearInterval(heartbeat);
      rmSync(path, { force: true });
    },
  };
}

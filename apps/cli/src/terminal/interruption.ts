// The ways of stopping a command. Ctrl-C is seen by watcher-thread.ts, since a long step holds the main thread.
import { constants } from 'node:os';
import { Worker } from 'node:worker_threads';

/** What the watcher is told. */
export interface Status {
  /** How many jobs would stop in good order at Ctrl-C. With none, it ends the process. */
  listeners?: number;
  /** Whether the main thread has seen the first Ctrl-C. */
  isStopping?: boolean;
  /** The progress line, if one is shown. */
  line?: string;
}

const INTERRUPTED = 130;
/** npm passes a signal on to a process that has already had it, so a quick second one does not count. */
const ECHO_MS = 2000;
/** Besides Ctrl-C: `kill`, a closed terminal, and what job schedulers send before a limit. */
const STOPS: NodeJS.Signals[] = ['SIGTERM', 'SIGHUP', 'SIGUSR2', 'SIGXCPU'];
/** What ends the process when it comes again. Slurm repeats SIGTERM by itself, and has SIGKILL for when time is up. */
const INSISTENT: NodeJS.Signals[] = process.env.SLURM_JOB_ID ? ['SIGINT'] : ['SIGINT', 'SIGTERM'];

const jobs = new Set<(signal: NodeJS.Signals) => void>();
let watcher: Worker | undefined;

export const tellWatcher = (status: Status): void => watcher?.postMessage(status);

function onCtrlC(): void {
  if (jobs.size === 0) process.exit(INTERRUPTED);
  for (const stop of jobs) stop('SIGINT');
  tellWatcher({ isStopping: true });
}

function startWatcher(): Worker {
  // This serves until the thread takes the signal over. It is never removed, since that would take the signal back.
  process.on('SIGINT', onCtrlC);
  const worker = new Worker(new URL('./watcher-thread.js', import.meta.url));
  worker.on('message', (message) => (message === 'stop' ? onCtrlC() : process.exit(INTERRUPTED)));
  // Without the thread, Ctrl-C still stops the work between two steps.
  worker.on('error', () => {}).unref();
  return worker;
}

/** Runs `work` with a signal that any ordinary way of stopping aborts. A second Ctrl-C ends the process at once, and a second `kill` after the step. */
export async function interruptible<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  let first: number | undefined;
  const stop = (name: NodeJS.Signals): void => {
    if (!controller.signal.aborted) process.exitCode = 128 + (constants.signals[name] ?? 0);
    controller.abort();
    if (!INSISTENT.includes(name)) return;
    first ??= performance.now();
    if (performance.now() - first > ECHO_MS) process.exit();
  };
  const readerLeft = ({ code }: NodeJS.ErrnoException): void => {
    if (code === 'EPIPE') stop('SIGPIPE');
  };
  watcher ??= startWatcher();
  tellWatcher({ listeners: jobs.add(stop).size });
  for (const name of STOPS) process.on(name, stop);
  process.stderr.on('error', readerLeft);
  try {
    return await work(controller.signal);
  } finally {
    jobs.delete(stop);
    tellWatcher({ listeners: jobs.size });
    for (const name of STOPS) process.off(name, stop);
    process.stderr.off('error', readerLeft);
  }
}

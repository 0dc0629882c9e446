import { constants } from 'node:os';
import { onCtrlC } from './watcher.js';

/** npm passes a signal on to a process that has already had it, so a quick second one does not count. */
const ECHO_MS = 2000;
/** Besides Ctrl-C: `kill`, a closed terminal, and what job schedulers send before a limit. */
const STOPS: NodeJS.Signals[] = ['SIGTERM', 'SIGHUP', 'SIGUSR2', 'SIGXCPU'];
/** What ends the process when it comes again. Slurm repeats SIGTERM by itself, and has SIGKILL for when time is up. */
const INSISTENT: NodeJS.Signals[] = process.env.SLURM_JOB_ID ? ['SIGINT'] : ['SIGINT', 'SIGTERM'];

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
  const stopListening = onCtrlC(() => stop('SIGINT'));
  for (const name of STOPS) process.on(name, stop);
  process.stderr.on('error', readerLeft);
  try {
    return await work(controller.signal);
  } finally {
    stopListening();
    for (const name of STOPS) process.off(name, stop);
    process.stderr.off('error', readerLeft);
  }
}

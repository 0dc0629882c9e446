import { constants } from 'node:os';

/** npm passes Ctrl-C on to a process that has already had it, so a quick second one does not count. */
const ECHO_MS = 2000;

/** Runs `work` with a signal that Ctrl-C or SIGTERM aborts. A later one ends the process at once. */
export async function interruptible<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  let first: number | undefined;
  const stop = (name: 'SIGINT' | 'SIGTERM'): void => {
    process.exitCode = 128 + constants.signals[name];
    first ??= performance.now();
    if (performance.now() - first > ECHO_MS) process.exit();
    controller.abort();
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  try {
    return await work(controller.signal);
  } finally {
    process.off('SIGINT', stop).off('SIGTERM', stop);
  }
}

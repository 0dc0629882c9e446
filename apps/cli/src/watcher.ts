// The main thread's side of watcher-thread.ts.
import { EventEmitter } from 'node:events';
import { Worker } from 'node:worker_threads';

export interface Status {
  /** How many jobs would stop in good order at Ctrl-C. With none, it ends the process. */
  listeners?: number;
  /** Whether the main thread has seen the first Ctrl-C. */
  isStopping?: boolean;
  /** The progress line, if one is shown. */
  line?: string;
}

export interface WatcherData {
  isTerminal: boolean;
}

const INTERRUPTED = 130;
const ctrlC = new EventEmitter();
let thread: Worker | undefined;

export function tellWatcher(status: Status): void {
  thread?.postMessage(status);
}

function stop(): void {
  if (!ctrlC.emit('stop')) process.exit(INTERRUPTED);
  tellWatcher({ isStopping: true });
}

function start(): Worker {
  // This serves until the thread takes the signal over. It is never removed, since that would take the signal back.
  process.on('SIGINT', stop);
  const workerData: WatcherData = { isTerminal: process.stderr.isTTY === true };
  const worker = new Worker(new URL('./watcher-thread.js', import.meta.url), { workerData });
  worker.on('message', (message) => (message === 'stop' ? stop() : process.exit(INTERRUPTED)));
  // Without the thread, Ctrl-C still stops the work between two steps.
  worker.on('error', () => {});
  worker.unref();
  return worker;
}

/** Calls `listener` at Ctrl-C, until the returned function is called. A second Ctrl-C ends the process at once. */
export function onCtrlC(listener: () => void): () => void {
  thread ??= start();
  const count = (): void => tellWatcher({ listeners: ctrlC.listenerCount('stop') });
  ctrlC.on('stop', listener);
  count();
  return () => {
    ctrlC.off('stop', listener);
    count();
  };
}

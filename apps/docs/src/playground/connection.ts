import { proxy, type Remote, wrap } from 'comlink';
import type { Job } from './job.js';

export interface Connection<Engine> {
  /** Rejects if the worker fails, where a plain call would never return. */
  call<T>(work: (engine: Remote<Engine>) => Promise<T>): Promise<T>;
  /** A call that reports to a job, and stops with it. */
  run(job: Job, work: (engine: Remote<Engine>, report: Job['update']) => Promise<void>): Promise<void>;
  close(): void;
}

export function connect<Engine extends { stop(): void }>(worker: Worker): Connection<Engine> {
  const engine = wrap<Engine>(worker);
  const failure = new Promise<never>((_, reject) => {
    worker.onerror = ({ message }) =>
      reject(new Error(message || "The playground's code could not be downloaded. Check the connection."));
  });
  const call: Connection<Engine>['call'] = (work) => Promise.race([work(engine), failure]);
  return {
    call,
    run({ signal, update }, work) {
      signal.addEventListener('abort', () => (engine as Remote<{ stop(): void }>).stop());
      return call(() => work(engine, proxy(update)));
    },
    close: () => worker.terminate(),
  };
}

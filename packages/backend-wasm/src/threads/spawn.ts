import { WORKER_SOURCE } from '../generated/worker-source.js';
import type { NativeLoops } from '../native-loops.js';

export interface WorkerSetup {
  module: WebAssembly.Module;
  memory: WebAssembly.Memory;
  loops?: NativeLoops;
  buffer: SharedArrayBuffer;
  thread: number;
}

export interface RunningWorker {
  terminate(): unknown;
}

/** Starts a worker, and resolves when it is ready for tasks. */
export function spawnWorker(setup: WorkerSetup): Promise<RunningWorker> {
  const nodeThreads = globalThis.process?.getBuiltinModule?.('node:worker_threads');
  return new Promise((resolve, reject) => {
    if (nodeThreads) {
      // The parent's flags, such as loaders, would only slow the start.
      const worker = new nodeThreads.Worker(WORKER_SOURCE, { eval: true, execArgv: [] });
      worker.on('error', reject);
      worker.once('message', () => {
        worker.unref();
        resolve(worker);
      });
      worker.postMessage(setup);
      return;
    }
    const url = URL.createObjectURL(new Blob([WORKER_SOURCE], { type: 'text/javascript' }));
    const worker = new Worker(url);
    worker.onmessage = () => {
      URL.revokeObjectURL(url);
      resolve(worker);
    };
    worker.onerror = ({ message = 'the page may forbid blob: workers' }) => {
      URL.revokeObjectURL(url);
      worker.terminate();
      reject(new Error(`A worker could not start (${message}). wasm({ threads: 1 }) needs none.`));
    };
    worker.postMessage(setup);
  });
}

// The program of a worker, in Node or a browser. The build bundles it into a string.
import { importsFor } from '../native-loops.js';
import { CHANGES, JobQueue } from './job-queue.js';
import type { WorkerSetup } from './spawn.js';
import { spinWhileEqual } from './spin.js';

function serve({ module, memory, loops, buffer, thread }: WorkerSetup, reportReady: () => void): never {
  const queue = new JobQueue(
    buffer,
    thread,
    new WebAssembly.Instance(module, importsFor(memory, loops)),
    memory,
  );
  const { words } = queue;
  reportReady();
  for (;;) {
    const changes = Atomics.load(words, CHANGES);
    queue.work();
    if (queue.freeCores < 0 || !spinWhileEqual(words, CHANGES, changes)) queue.sleep(changes);
  }
}

const port = globalThis.process?.getBuiltinModule?.('node:worker_threads').parentPort;
if (port) port.once('message', (setup: WorkerSetup) => serve(setup, () => port.postMessage('ready')));
else self.onmessage = ({ data }: MessageEvent<WorkerSetup>) => serve(data, () => self.postMessage('ready'));

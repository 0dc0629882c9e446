// The program of a worker, in Node or a browser. The build bundles it into a string.
import { Board, POSTED, SLEEPERS } from './board.js';
import type { WorkerSetup } from './spawn.js';
import { spinWhileEqual } from './spin.js';

function serve({ module, memory, buffer, thread }: WorkerSetup, reportReady: () => void): never {
  const board = new Board(buffer, thread, new WebAssembly.Instance(module, { env: { memory } }), memory);
  const { words } = board;
  reportReady();
  for (;;) {
    const posted = Atomics.load(words, POSTED);
    board.work();
    if (spinWhileEqual(words, POSTED, posted)) continue;
    Atomics.add(words, SLEEPERS, 1);
    Atomics.wait(words, POSTED, posted);
    Atomics.sub(words, SLEEPERS, 1);
  }
}

const port = globalThis.process?.getBuiltinModule?.('node:worker_threads').parentPort;
if (port) port.once('message', (setup: WorkerSetup) => serve(setup, () => port.postMessage('ready')));
else self.onmessage = ({ data }: MessageEvent<WorkerSetup>) => serve(data, () => self.postMessage('ready'));

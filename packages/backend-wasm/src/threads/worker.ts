// The program of a worker, in Node or a browser. The build bundles it into a string.
import { importsFor } from '../imports.js';
import { Board, CHANGES } from './board.js';
import type { WorkerSetup } from './spawn.js';
import { spinWhileEqual } from './spin.js';

function serve({ module, memory, loops, buffer, thread }: WorkerSetup, reportReady: () => void): never {
  const board = new Board(
    buffer,
    thread,
    new WebAssembly.Instance(module, importsFor(memory, loops)),
    memory,
  );
  const { words } = board;
  reportReady();
  for (;;) {
    const changes = Atomics.load(words, CHANGES);
    board.work();
    if (board.freeCores < 0 || !spinWhileEqual(words, CHANGES, changes)) board.sleep(changes);
  }
}

const port = globalThis.process?.getBuiltinModule?.('node:worker_threads').parentPort;
if (port) port.once('message', (setup: WorkerSetup) => serve(setup, () => port.postMessage('ready')));
else self.onmessage = ({ data }: MessageEvent<WorkerSetup>) => serve(data, () => self.postMessage('ready'));

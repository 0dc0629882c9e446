import { KERNEL_NAMES } from '../generated/signatures.js';
import type { Program } from '../program.js';
import { Board, boardBuffer, CALLER_SLEEPS, FAILED, type Job, UNFINISHED } from './board.js';
import { type RunningWorker, spawnWorker } from './spawn.js';
import { spinWhileEqual } from './spin.js';

/** A page's main thread may not sleep. */
function maySleep(words: Int32Array): boolean {
  try {
    Atomics.wait(words, CALLER_SLEEPS, 1, 0);
    return true;
  } catch {
    return false;
  }
}

/** Workers that share each job with the calling thread. */
export class Pool {
  private readonly maySleep: boolean;

  private constructor(
    private readonly board: Board,
    private readonly workers: RunningWorker[],
  ) {
    this.maySleep = maySleep(board.words);
  }

  static async start({ module, instance, memory }: Program, threads: number): Promise<Pool> {
    const buffer = boardBuffer(threads);
    const outcomes = await Promise.allSettled(
      Array.from({ length: threads - 1 }, (_, index) =>
        spawnWorker({ module, memory, buffer, thread: index + 1 }),
      ),
    );
    const workers = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
    const pool = new Pool(new Board(buffer, 0, instance, memory), workers);
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    if (!failure) return pool;
    pool.stop();
    throw failure.reason;
  }

  run(job: Job): void {
    const { words } = this.board;
    this.board.post(job);
    this.board.work();
    for (let left = Atomics.load(words, UNFINISHED); left > 0; left = Atomics.load(words, UNFINISHED)) {
      if (spinWhileEqual(words, UNFINISHED, left) || !this.maySleep) continue;
      Atomics.store(words, CALLER_SLEEPS, 1);
      Atomics.wait(words, UNFINISHED, left);
      Atomics.store(words, CALLER_SLEEPS, 0);
    }
    if (Atomics.exchange(words, FAILED, 0) !== 0) {
      throw new Error(`The WebAssembly kernel ${KERNEL_NAMES[job.kernel]} trapped.`);
    }
  }

  stop(): void {
    for (const worker of this.workers) worker.terminate();
  }
}

import { usableCores } from '@langevin/config';
import { KERNEL_NAMES } from '../generated/signatures.js';
import type { Program } from '../program.js';
import {
  CALLER_SLEEPS,
  CAPACITY,
  CHANGES,
  FAILED,
  type Job,
  JobQueue,
  QUEUED,
  queueBuffer,
} from './job-queue.js';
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

/** Workers that run a queue of jobs. The calling thread joins them when it needs a result or has no more to post. */
export class Pool {
  private readonly maySleep: boolean;
  private willHelp = false;

  private constructor(
    private readonly queue: JobQueue,
    private readonly workers: RunningWorker[],
  ) {
    this.maySleep = maySleep(queue.words);
  }

  static async start({ module, instance, memory, loops }: Program, threads: number): Promise<Pool> {
    const buffer = queueBuffer(threads, usableCores());
    const outcomes = await Promise.allSettled(
      Array.from({ length: threads - 1 }, (_, index) =>
        spawnWorker({ module, memory, loops, buffer, thread: index + 1 }),
      ),
    );
    const workers = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
    const pool = new Pool(new JobQueue(buffer, 0, instance, memory), workers);
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    if (!failure) return pool;
    pool.stop();
    throw failure.reason;
  }

  get isIdle(): boolean {
    return Atomics.load(this.queue.words, QUEUED) === 0;
  }

  /** Returns at once, so that the workers compute while the caller prepares the next ops. */
  post(job: Job): void {
    if (Atomics.load(this.queue.words, QUEUED) >= CAPACITY) this.helpUntil(CAPACITY / 2);
    this.queue.post(job);
    if (this.willHelp) return;
    this.willHelp = true;
    // So an `await` finds the work done, and progress and aborts keep in step with it.
    queueMicrotask(() => {
      this.willHelp = false;
      this.helpUntil(0);
    });
  }

  /** The number of the last job. */
  get posted(): number {
    return this.queue.posted;
  }

  /** Ends the jobs up to that number. */
  waitFor(job: number): void {
    this.helpUntil(this.posted - job);
  }

  /** Ends every job, and reports a trap in any since the last call. */
  finish(): void {
    this.helpUntil(0);
    const failed = Atomics.exchange(this.queue.words, FAILED, 0);
    if (failed !== 0) throw new Error(`The WebAssembly kernel ${KERNEL_NAMES[failed - 1]} trapped.`);
  }

  stop(): void {
    this.helpUntil(0);
    for (const worker of this.workers) worker.terminate();
  }

  private helpUntil(queued: number): void {
    const { words } = this.queue;
    for (;;) {
      const changes = Atomics.load(words, CHANGES);
      if (Atomics.load(words, QUEUED) <= queued) break;
      this.queue.work();
      if (spinWhileEqual(words, CHANGES, changes) || !this.maySleep) continue;
      Atomics.store(words, CALLER_SLEEPS, 1);
      this.queue.sleep(changes);
      Atomics.store(words, CALLER_SLEEPS, 0);
    }
    // This thread may have started a job that it now leaves.
    if (queued > 0) Atomics.notify(words, CHANGES, 1);
  }
}

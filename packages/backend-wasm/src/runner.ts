import { usableCores } from '@langevin/config';
import { KERNEL_NAMES, type KernelName } from './generated/signatures.js';
import type { Block, Heap, HeapType } from './heap.js';
import type { Program } from './program.js';
import type { KernelFunction } from './threads/job-queue.js';
import { Pool } from './threads/pool.js';

/** Each thread's standing working memory. It holds Winograd's three sets of planes. */
const SCRATCH_BYTES = 2 ** 20;

/** What assembly/native.ts takes from the start of it. */
const QUEUE_BYTES = 4096;

/** Holds values from JavaScript until their turn in the queue. */
const STAGING_BYTES = 2 ** 18;

const KERNEL_NUMBERS = new Map(KERNEL_NAMES.map((name, index) => [name, index]));

/** How a job is cut up: a task is `grain` of its `items`. */
export interface Tasks {
  items: number;
  grain: number;
  /** The working memory of a task, where it depends on the shapes. */
  scratchBytes?: number;
}

/** Runs WebAssembly kernels, reads and writes in the order of the calls. With a pool, a kernel may end after its call. */
export class Runner {
  threads = 1;
  /** The threads that a job is cut up for. Smaller tasks repeat work, which pays only if they find a core. */
  plannedThreads = 1;
  private pool: Pool | undefined;
  private scratch: Block;
  private readonly staging: Block;
  private stagedBytes = 0;
  /** Holds the bytes of `receive`, until the pool has ended the job `lastReader`. */
  private inbox: Block | undefined;
  private lastReader = 0;
  private readonly exports: Record<KernelName | 'setScratch', KernelFunction>;

  constructor(
    private readonly program: Program,
    private readonly heap: Heap,
  ) {
    this.scratch = heap.allocate(SCRATCH_BYTES);
    this.staging = heap.allocate(STAGING_BYTES);
    this.exports = program.instance.exports as typeof this.exports;
  }

  async setThreads(threads: number): Promise<void> {
    if (threads === this.threads) return;
    if (!this.program.isShared) {
      throw new Error(
        `${threads} threads need shared memory, which a page has only when it is cross-origin isolated.`,
      );
    }
    const scratch = this.heap.allocate(threads * SCRATCH_BYTES);
    try {
      const pool = threads > 1 ? await Pool.start(this.program, threads) : undefined;
      this.stop();
      this.pool = pool;
    } catch (error) {
      this.heap.free(scratch);
      throw error;
    }
    this.heap.free(this.scratch);
    this.scratch = scratch;
    this.threads = threads;
    this.plannedThreads = Math.min(threads, 3 * usableCores());
  }

  run(name: KernelName, tasks: Tasks, values: readonly number[]): void {
    const { items, grain } = tasks;
    if (!(items > 0)) return;
    const wanted = QUEUE_BYTES + (tasks.scratchBytes ?? 0);
    const scratchBytes = Math.max(1, Math.ceil(wanted / SCRATCH_BYTES)) * SCRATCH_BYTES;
    const larger = wanted > SCRATCH_BYTES ? this.heap.allocate(this.threads * scratchBytes) : undefined;
    const scratch = (larger ?? this.scratch).address;
    try {
      if (this.pool && (items > grain || !this.pool.isIdle)) {
        const kernel = KERNEL_NUMBERS.get(name) as number;
        this.pool.post({
          kernel,
          items,
          grain,
          scratch,
          scratchBytes,
          heapBytes: this.heap.bytesReserved,
          values,
        });
        return;
      }
      this.exports.setScratch(scratch);
      // Short calls keep a task in cache, and let the engine switch to optimized code early.
      for (let begin = 0; begin < items; begin += grain) {
        this.exports[name](begin, Math.min(items, begin + grain), ...values);
      }
    } finally {
      if (larger) this.heap.free(larger);
    }
  }

  /** Waits for the kernels, so that their results can be read. */
  finish(): void {
    this.pool?.finish();
    this.stagedBytes = 0;
  }

  /** Queued kernels may still use the memory at `address`, for a tensor that has since been freed. */
  write(address: number, values: ArrayLike<number>, dtype: HeapType): void {
    const { length } = values;
    const fits = this.stagedBytes + 4 * length <= STAGING_BYTES;
    if (!this.pool || this.pool.isIdle || !fits) {
      this.finish();
      this.heap.entries(address, length, dtype).set(values);
      return;
    }
    const staged = this.staging.address + this.stagedBytes;
    this.stagedBytes += 4 * length;
    this.heap.entries(staged, length, dtype).set(values);
    this.run('copyRows', { items: 1, grain: 1 }, [address, 0, staged, 0, length]);
  }

  /** Has `fill` write `length` bytes to the heap while earlier kernels still run, and `use` start those that read them. */
  receive(length: number, fill: (target: Uint8Array) => void, use: (address: number) => void): void {
    this.pool?.waitFor(this.lastReader);
    if (!this.inbox || this.inbox.bytes < length) {
      // Queued kernels may still use the memory that the new block gets.
      this.finish();
      const larger = this.heap.allocate(length);
      if (this.inbox) this.heap.free(this.inbox);
      this.inbox = larger;
    }
    fill(new Uint8Array(this.heap.buffer, this.inbox.address, length));
    use(this.inbox.address);
    this.lastReader = this.pool?.posted ?? 0;
  }

  stop(): void {
    this.pool?.stop();
    this.lastReader = 0;
    this.pool = undefined;
  }
}

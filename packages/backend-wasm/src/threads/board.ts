// The job board: what the calling thread and the workers share, and how any of them takes tasks from it.
import { KERNEL_NAMES } from '../generated/signatures.js';

export type KernelFunction = (...values: number[]) => void;

/** Words that different threads write are 128 bytes apart, so that they share no cache line. */
const LINE = 32;
/** Rises when a job is posted. Idle workers watch it. */
export const POSTED = 0;
export const SLEEPERS = LINE;
export const UNFINISHED = 2 * LINE;
export const CALLER_SLEEPS = UNFINISHED + 1;
export const FAILED = UNFINISHED + 2;
const JOB_WORD = 3 * LINE;
const UNCLAIMED = 6 * LINE;

// The job, as float64, which holds addresses and float arguments alike.
const [SERIAL, KERNEL, ITEMS, GRAIN, SCRATCH, SCRATCH_BYTES, HEAP_BYTES, COUNT, ARGUMENTS] = [
  0, 1, 2, 3, 4, 5, 6, 7, 8,
];

export interface Job {
  kernel: number;
  items: number;
  /** Items in a task. */
  grain: number;
  /** Thread t works in `scratchBytes` from scratch + t·scratchBytes on. */
  scratch: number;
  scratchBytes: number;
  heapBytes: number;
  values: readonly number[];
}

export function boardBuffer(threads: number): SharedArrayBuffer {
  return new SharedArrayBuffer(4 * (UNCLAIMED + threads * LINE));
}

/** One thread's view of the board. */
export class Board {
  readonly words: Int32Array;
  private readonly job: Float64Array;
  private readonly threads: number;
  private readonly kernels: KernelFunction[];
  private readonly setScratch: KernelFunction;
  private serial = 0;
  private heapBytes = 0;
  private call: number[] = [];

  constructor(
    buffer: SharedArrayBuffer,
    private readonly thread: number,
    instance: WebAssembly.Instance,
    private readonly memory: WebAssembly.Memory,
  ) {
    this.words = new Int32Array(buffer);
    this.job = new Float64Array(buffer, 4 * JOB_WORD, (UNCLAIMED - JOB_WORD) / 2);
    this.threads = (this.words.length - UNCLAIMED) / LINE;
    this.kernels = KERNEL_NAMES.map((name) => instance.exports[name] as KernelFunction);
    this.setScratch = instance.exports.setScratch as KernelFunction;
  }

  /** Gives each thread a contiguous share, so that it tends to meet the same samples in op after op. */
  post({ kernel, items, grain, scratch, scratchBytes, heapBytes, values }: Job): void {
    const { job, words, threads } = this;
    job[SERIAL]++;
    job[KERNEL] = kernel;
    job[ITEMS] = items;
    job[GRAIN] = grain;
    job[SCRATCH] = scratch;
    job[SCRATCH_BYTES] = scratchBytes;
    job[HEAP_BYTES] = heapBytes;
    job[COUNT] = values.length;
    for (let index = 0; index < values.length; index++) job[ARGUMENTS + index] = values[index];
    const tasks = Math.ceil(items / grain);
    Atomics.store(words, UNFINISHED, tasks);
    for (let owner = 0; owner < threads; owner++) {
      const share = this.shareStart(owner + 1, tasks) - this.shareStart(owner, tasks);
      Atomics.store(words, UNCLAIMED + owner * LINE, share);
    }
    Atomics.add(words, POSTED, 1);
    if (Atomics.load(words, SLEEPERS) > 0) Atomics.notify(words, POSTED, tasks - 1);
  }

  /** Does this thread's share, then what is left of the others'. */
  work(): void {
    const { words, threads } = this;
    let finished = 0;
    for (let offset = 0; offset < threads; offset++) {
      const owner = (this.thread + offset) % threads;
      const counter = UNCLAIMED + owner * LINE;
      while (Atomics.load(words, counter) > 0) {
        const unclaimed = Atomics.sub(words, counter, 1);
        if (unclaimed <= 0) break;
        try {
          this.runTask(owner, unclaimed);
        } catch {
          Atomics.store(words, FAILED, 1);
        }
        finished++;
      }
    }
    if (finished === 0 || Atomics.sub(words, UNFINISHED, finished) !== finished) return;
    if (Atomics.load(words, CALLER_SLEEPS) !== 0) Atomics.notify(words, UNFINISHED);
  }

  private shareStart(owner: number, tasks: number): number {
    return Math.ceil((owner * tasks) / this.threads);
  }

  /** The job is read only after a claim, which keeps it on the board. So a late worker holds nobody up. */
  private runTask(owner: number, unclaimed: number): void {
    const { job } = this;
    if (job[SERIAL] !== this.serial) this.readJob();
    const task = this.shareStart(owner + 1, Math.ceil(job[ITEMS] / job[GRAIN])) - unclaimed;
    this.call[0] = task * job[GRAIN];
    this.call[1] = Math.min(job[ITEMS], (task + 1) * job[GRAIN]);
    this.kernels[job[KERNEL]](...this.call);
  }

  private readJob(): void {
    const { job } = this;
    this.serial = job[SERIAL];
    this.call = [0, 0];
    for (let index = 0; index < job[COUNT]; index++) this.call.push(job[ARGUMENTS + index]);
    this.setScratch(job[SCRATCH] + this.thread * job[SCRATCH_BYTES]);
    if (job[HEAP_BYTES] === this.heapBytes) return;
    // An engine may tell a busy thread late that the memory has grown. This asks.
    this.memory.grow(0);
    this.heapBytes = job[HEAP_BYTES];
  }
}

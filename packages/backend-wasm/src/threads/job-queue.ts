// A queue of jobs that the calling thread fills, and from whose first job any thread takes tasks.
import { KERNEL_NAMES } from '../generated/signatures.js';

export type KernelFunction = (...values: number[]) => void;

/** Words that different threads write are 128 bytes apart, so that they share no cache line. */
const LINE = 32;
/** Rises when a job starts and when the last one ends. Idle threads watch it. */
export const CHANGES = 0;
/** Jobs started so far. The last of them is the one that runs. */
const STARTED = 1;
/** How many more threads there are than cores. */
const SURPLUS = 2;
const SLEEPERS = LINE;
export const CALLER_SLEEPS = SLEEPERS + 1;
/** One more than the number of the first kernel that trapped. */
export const FAILED = SLEEPERS + 2;
/** Jobs that have not ended. */
export const QUEUED = 2 * LINE;
/** Tasks of the running job. */
const UNFINISHED = 3 * LINE;
const UNCLAIMED = 4 * LINE;

/** Enough for the training step of a small network, where the caller's own work counts most. A power of two. */
export const CAPACITY = 1024;
// A job is kept as float64, which holds addresses and float arguments alike.
const [KERNEL, ITEMS, GRAIN, SCRATCH, SCRATCH_BYTES, HEAP_BYTES, COUNT, ARGUMENTS] = [0, 1, 2, 3, 4, 5, 6, 7];
const JOB_LENGTH = 32;
const JOBS_BYTES = 8 * CAPACITY * JOB_LENGTH;

const slotOf = (serial: number): number => (serial & (CAPACITY - 1)) * JOB_LENGTH;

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

export function queueBuffer(threads: number, cores: number): SharedArrayBuffer {
  const buffer = new SharedArrayBuffer(JOBS_BYTES + 4 * (UNCLAIMED + threads * LINE));
  new Int32Array(buffer, JOBS_BYTES)[SURPLUS] = Math.max(0, threads - cores);
  return buffer;
}

/** One thread's view of the queue. Jobs run one after another, and whoever ends one starts the next. */
export class JobQueue {
  readonly words: Int32Array;
  private readonly jobs: Float64Array;
  private readonly threads: number;
  private readonly kernels: KernelFunction[];
  private readonly setScratch: KernelFunction;
  posted = 0;
  /** The job whose arguments are in `call`. */
  private serial = 0;
  private heapBytes = 0;
  private call: number[] = [];

  constructor(
    buffer: SharedArrayBuffer,
    private readonly thread: number,
    instance: WebAssembly.Instance,
    private readonly memory: WebAssembly.Memory,
  ) {
    this.jobs = new Float64Array(buffer, 0, JOBS_BYTES / 8);
    this.words = new Int32Array(buffer, JOBS_BYTES);
    this.threads = (this.words.length - UNCLAIMED) / LINE;
    this.kernels = KERNEL_NAMES.map((name) => instance.exports[name] as KernelFunction);
    this.setScratch = instance.exports.setScratch as KernelFunction;
  }

  /** For the calling thread alone, while fewer than `CAPACITY` jobs are queued. */
  post({ kernel, items, grain, scratch, scratchBytes, heapBytes, values }: Job): void {
    if (ARGUMENTS + values.length > JOB_LENGTH)
      throw new Error(`The kernel ${KERNEL_NAMES[kernel]} has too many arguments for the job queue.`);
    const { jobs } = this;
    const slot = slotOf(++this.posted);
    jobs[slot + KERNEL] = kernel;
    jobs[slot + ITEMS] = items;
    jobs[slot + GRAIN] = grain;
    jobs[slot + SCRATCH] = scratch;
    jobs[slot + SCRATCH_BYTES] = scratchBytes;
    jobs[slot + HEAP_BYTES] = heapBytes;
    jobs[slot + COUNT] = values.length;
    for (let index = 0; index < values.length; index++) jobs[slot + ARGUMENTS + index] = values[index];
    if (Atomics.add(this.words, QUEUED, 1) === 0) this.startNext(0);
  }

  /** Does this thread's share of the running job, then what is left of the others'. */
  work(): void {
    const { words, threads } = this;
    let finished = 0;
    for (let offset = 0; offset < threads; offset++) {
      const owner = (this.thread + offset) % threads;
      const counter = UNCLAIMED + owner * LINE;
      while (Atomics.load(words, counter) > 0) {
        const unclaimed = Atomics.sub(words, counter, 1);
        if (unclaimed <= 0) break;
        this.runTask(owner, unclaimed);
        finished++;
      }
    }
    if (finished === 0 || Atomics.sub(words, UNFINISHED, finished) !== finished) return;
    if (Atomics.sub(words, QUEUED, 1) > 1) this.startNext(1);
    else this.reportIdle();
  }

  /** How many sleepers would find a core. Below zero, a thread that spins takes one from a thread that works. */
  get freeCores(): number {
    return Atomics.load(this.words, SLEEPERS) - this.words[SURPLUS];
  }

  /** Waits until the queue has changed since it showed `changes`. */
  sleep(changes: number): void {
    Atomics.add(this.words, SLEEPERS, 1);
    Atomics.wait(this.words, CHANGES, changes);
    Atomics.sub(this.words, SLEEPERS, 1);
  }

  private reportIdle(): void {
    const { words } = this;
    // In this order, a caller that is about to sleep either sees the change or is seen.
    Atomics.add(words, CHANGES, 1);
    if (Atomics.load(words, CALLER_SLEEPS) !== 0) Atomics.notify(words, CHANGES);
  }

  /** Gives each thread a contiguous share, so that it tends to meet the same samples in op after op. */
  private startNext(ownTasks: number): void {
    const { words, threads } = this;
    const tasks = this.tasksAt(slotOf(Atomics.add(words, STARTED, 1) + 1));
    Atomics.store(words, UNFINISHED, tasks);
    for (let owner = 0; owner < threads; owner++) {
      const share = this.shareStart(owner + 1, tasks) - this.shareStart(owner, tasks);
      // The job cannot end before its last share is out, but a late zero could erase a share of the next job.
      if (share > 0) Atomics.store(words, UNCLAIMED + owner * LINE, share);
    }
    Atomics.add(words, CHANGES, 1);
    const helpers = Math.min(tasks - ownTasks, this.freeCores);
    if (helpers > 0) Atomics.notify(words, CHANGES, helpers);
  }

  private tasksAt(slot: number): number {
    return Math.ceil(this.jobs[slot + ITEMS] / this.jobs[slot + GRAIN]);
  }

  private shareStart(owner: number, tasks: number): number {
    return Math.ceil((owner * tasks) / this.threads);
  }

  /** The job is read only after a claim, which keeps it running. So a late worker holds nobody up. */
  private runTask(owner: number, unclaimed: number): void {
    const { jobs } = this;
    const serial = Atomics.load(this.words, STARTED);
    const slot = slotOf(serial);
    if (serial !== this.serial) this.readJob(slot);
    this.serial = serial;
    const task = this.shareStart(owner + 1, this.tasksAt(slot)) - unclaimed;
    this.call[0] = task * jobs[slot + GRAIN];
    this.call[1] = Math.min(jobs[slot + ITEMS], (task + 1) * jobs[slot + GRAIN]);
    try {
      this.kernels[jobs[slot + KERNEL]](...this.call);
    } catch {
      Atomics.compareExchange(this.words, FAILED, 0, jobs[slot + KERNEL] + 1);
    }
  }

  private readJob(slot: number): void {
    const { jobs } = this;
    this.call = [0, 0];
    for (let index = 0; index < jobs[slot + COUNT]; index++) this.call.push(jobs[slot + ARGUMENTS + index]);
    this.setScratch(jobs[slot + SCRATCH] + this.thread * jobs[slot + SCRATCH_BYTES]);
    if (jobs[slot + HEAP_BYTES] === this.heapBytes) return;
    // An engine may tell a busy thread late that the memory has grown. This asks.
    this.memory.grow(0);
    this.heapBytes = jobs[slot + HEAP_BYTES];
  }
}

/** A storage buffer, shared by a tensor and its views. */
export interface Block {
  readonly buffer: GPUBuffer;
  users: number;
  /** Its place among the blocks of the pool. A buffer from elsewhere has none. */
  readonly rank?: number;
  /** It goes back to the driver when it is freed. */
  readonly isReturned?: boolean;
  /** How many submits came before it was last freed. */
  freedAt?: number;
}

/** A run of 32-bit words in a block. */
export interface Span {
  block: Block;
  start: number;
  count: number;
}

export const countOf = (spans: readonly Span[]): number => spans.reduce((sum, { count }) => sum + count, 0);

/** The `count` words from `start` on, of spans that are laid end to end. */
export function cut(spans: readonly Span[], start: number, count: number): Span[] {
  let before = 0;
  return spans.flatMap((span) => {
    const [from, to] = [Math.max(start - before, 0), Math.min(start + count - before, span.count)];
    before += span.count;
    return from < to ? [{ block: span.block, start: span.start + from, count: to - from }] : [];
  });
}

/** Keeps freed buffers for reuse, by size. */
export class BufferPool {
  /** The most words that one binding holds. A longer tensor takes several such pages. */
  readonly pageSize: number;
  bytesInUse = 0;
  bytesAllocated = 0;
  readonly #free = new Map<number, Block[]>();
  readonly #returned: GPUBuffer[] = [];
  #made = 0;
  #submits = 0;

  constructor(readonly device: GPUDevice) {
    const { maxStorageBufferBindingSize, maxBufferSize } = device.limits;
    // Shaders index with i32, and whole quads keep a page's views aligned.
    this.pageSize = 4 * Math.floor(Math.min(maxStorageBufferBindingSize, maxBufferSize, 2 ** 32) / 16);
  }

  allocate(count: number): Span[] {
    return this.#inPages(count, this.pageSize, (words) => this.#take(words));
  }

  /** For one use. The buffers' sizes are powers of two, so that the pool keeps few of them. */
  allocateScratch(count: number): Span[] {
    const sizeFor = (words: number): number => Math.min(this.pageSize, 2 ** Math.ceil(Math.log2(words)));
    return this.#inPages(count, this.pageSize, (words) => this.#take(sizeFor(words)));
  }

  /** New buffers, which go back to the driver when they are freed. Each holds a multiple of `granule` words. */
  allocateApart(count: number, granule: number): Span[] {
    const pageSize = this.pageSize - (this.pageSize % (4 * granule));
    return this.#inPages(count, pageSize, (words) => ({ ...this.#create(4 * words), isReturned: true }));
  }

  retain(spans: Span[]): Span[] {
    for (const { block } of spans) block.users++;
    return spans;
  }

  release(spans: readonly Span[]): void {
    for (const { block } of spans) {
      const { rank, buffer } = block;
      if (--block.users > 0 || rank === undefined) continue;
      block.freedAt = this.#submits;
      this.bytesInUse -= buffer.size;
      if (block.isReturned) {
        this.#returned.push(buffer);
        continue;
      }
      const free = this.#free.get(buffer.size) ?? [];
      this.#free.set(buffer.size, free);
      // The oldest goes out first, so that each step gets the buffers of an earlier one, and so its bind groups.
      free.splice(free.findLastIndex((other) => (other.rank as number) > rank) + 1, 0, block);
    }
  }

  /** Whether commands that are not yet submitted may still use what the block held before. */
  wasJustFreed({ freedAt }: Block): boolean {
    return freedAt === this.#submits;
  }

  afterSubmit(): void {
    this.#submits++;
    this.destroyReturned();
  }

  /** Call it only while no command waits to be submitted. */
  destroyReturned(): void {
    for (const buffer of this.#returned.splice(0)) {
      this.bytesAllocated -= buffer.size;
      buffer.destroy();
    }
  }

  #inPages(count: number, pageSize: number, blockFor: (words: number) => Block): Span[] {
    return Array.from({ length: Math.ceil(count / pageSize) }, (_, page) => {
      const words = Math.min(pageSize, count - page * pageSize);
      const block = blockFor(words);
      block.users = 1;
      this.bytesInUse += block.buffer.size;
      return { block, start: 0, count: words };
    });
  }

  #take(words: number): Block {
    return this.#free.get(4 * words)?.pop() ?? this.#create(4 * words);
  }

  #create(size: number): Block {
    const usage = GPUBufferUsage.STORAGE | GPUBufferUsage.COPY_SRC | GPUBufferUsage.COPY_DST;
    this.bytesAllocated += size;
    return { buffer: this.device.createBuffer({ size, usage }), users: 0, rank: this.#made++ };
  }
}

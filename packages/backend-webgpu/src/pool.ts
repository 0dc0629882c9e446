/** A storage buffer, shared by a tensor and its views. */
export interface Block {
  readonly buffer: GPUBuffer;
  users: number;
  /** Its place among the blocks of the pool. A buffer from elsewhere has none. */
  readonly rank?: number;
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
  #made = 0;

  constructor(readonly device: GPUDevice) {
    const { maxStorageBufferBindingSize, maxBufferSize } = device.limits;
    // Shaders index with i32, and whole quads keep a page's views aligned.
    this.pageSize = 4 * Math.floor(Math.min(maxStorageBufferBindingSize, maxBufferSize, 2 ** 32) / 16);
  }

  allocate(count: number): Span[] {
    return Array.from({ length: Math.ceil(count / this.pageSize) }, (_, page) => {
      const words = Math.min(this.pageSize, count - page * this.pageSize);
      const block = this.#free.get(4 * words)?.pop() ?? this.#create(4 * words);
      block.users = 1;
      this.bytesInUse += 4 * words;
      return { block, start: 0, count: words };
    });
  }

  retain(spans: Span[]): Span[] {
    for (const { block } of spans) block.users++;
    return spans;
  }

  release(spans: readonly Span[], submits: number): void {
    for (const { block } of spans) {
      const { rank, buffer } = block;
      if (--block.users > 0 || rank === undefined) continue;
      block.freedAt = submits;
      this.bytesInUse -= buffer.size;
      const free = this.#free.get(buffer.size) ?? [];
      this.#free.set(buffer.size, free);
      // The oldest goes out first, so that each step gets the buffers of an earlier one, and so its bind groups.
      free.splice(free.findLastIndex((other) => (other.rank as number) > rank) + 1, 0, block);
    }
  }

  #create(size: number): Block {
    const usage = GPUBufferUsage.STORAGE | GPUBufferUsage.COPY_SRC | GPUBufferUsage.COPY_DST;
    this.bytesAllocated += size;
    return { buffer: this.device.createBuffer({ size, usage }), users: 0, rank: this.#made++ };
  }
}

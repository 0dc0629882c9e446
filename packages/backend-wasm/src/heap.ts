import { InputError } from '@langevin/config';

/** Booleans are held as the floats 0 and 1, so that the kernels for floats serve them too. */
export type HeapType = 'float32' | 'int32' | 'bool';

export interface Block {
  address: number;
  bytes: number;
}

const PAGE = 65536;
/** A cache line. */
const ALIGNMENT = 64;
/** The heap ends this far before the memory does, since a read may overrun by a panel's row. */
const SPARE_BYTES = 256;
/** One page short of 4 GB, so that no end address wraps around. */
const MAX_BYTES = 2 ** 32 - PAGE;
const GROWTH_BYTES = 8 * 2 ** 20;

const megabytes = (bytes: number): string => `${Math.ceil(bytes / 2 ** 20)} MB`;

/** A best-fit allocator over growing memory. It leaves out the first page, which kernels read as zeros. */
export class Heap {
  bytesInUse = 0;
  peakBytes = 0;
  bytesReserved: number;
  /** A view of the memory must be made anew after it grows. */
  buffer: ArrayBufferLike;
  /** In order of address, and no two adjacent. */
  private readonly gaps: Block[];

  constructor(private readonly memory: WebAssembly.Memory) {
    this.buffer = memory.buffer;
    this.bytesReserved = this.buffer.byteLength;
    this.gaps = [{ address: PAGE, bytes: this.bytesReserved - SPARE_BYTES - PAGE }];
  }

  allocate(size: number): Block {
    const bytes = Math.max(1, Math.ceil(size / ALIGNMENT)) * ALIGNMENT;
    let index = this.bestFit(bytes);
    if (index < 0) {
      this.grow(bytes);
      index = this.gaps.length - 1;
    }
    const gap = this.gaps[index];
    const block = { address: gap.address, bytes };
    gap.address += bytes;
    gap.bytes -= bytes;
    if (gap.bytes === 0) this.gaps.splice(index, 1);
    this.bytesInUse += bytes;
    this.peakBytes = Math.max(this.peakBytes, this.bytesInUse);
    return block;
  }

  /** A view, which lasts until the memory grows. */
  entries(address: number, size: number, dtype: HeapType): Float32Array | Int32Array {
    return dtype === 'int32'
      ? new Int32Array(this.buffer, address, size)
      : new Float32Array(this.buffer, address, size);
  }

  free({ address, bytes }: Block): void {
    this.bytesInUse -= bytes;
    this.addGap(address, bytes);
  }

  private bestFit(bytes: number): number {
    const { gaps } = this;
    let best = -1;
    for (let index = 0; index < gaps.length; index++) {
      if (gaps[index].bytes === bytes) return index;
      if (gaps[index].bytes > bytes && (best < 0 || gaps[index].bytes < gaps[best].bytes)) best = index;
    }
    return best;
  }

  private addGap(address: number, bytes: number): void {
    const { gaps } = this;
    let next = 0;
    for (let high = gaps.length; next < high; ) {
      const middle = (next + high) >> 1;
      if (gaps[middle].address < address) next = middle + 1;
      else high = middle;
    }
    const joinsBefore = next > 0 && gaps[next - 1].address + gaps[next - 1].bytes === address;
    const joinsAfter = next < gaps.length && gaps[next].address === address + bytes;
    if (joinsBefore) {
      gaps[next - 1].bytes += bytes + (joinsAfter ? gaps.splice(next, 1)[0].bytes : 0);
    } else if (joinsAfter) {
      gaps[next].address = address;
      gaps[next].bytes += bytes;
    } else {
      gaps.splice(next, 0, { address, bytes });
    }
  }

  /** Makes the last gap hold `bytes`. */
  private grow(bytes: number): void {
    const end = this.bytesReserved - SPARE_BYTES;
    const last = this.gaps.at(-1);
    const atEnd = last && last.address + last.bytes === end ? last.bytes : 0;
    const needed = Math.ceil((bytes - atEnd) / PAGE) * PAGE;
    if (!this.tryToGrow(Math.max(needed, GROWTH_BYTES)) && !this.tryToGrow(needed)) {
      throw new InputError(
        `WebAssembly ran out of memory: ${megabytes(bytes)} more was asked for with ${megabytes(this.bytesInUse)} held, and it has 4 GB at most. Try a smaller batch or size.`,
      );
    }
    this.buffer = this.memory.buffer;
    this.addGap(end, this.buffer.byteLength - this.bytesReserved);
    this.bytesReserved = this.buffer.byteLength;
  }

  private tryToGrow(bytes: number): boolean {
    if (this.bytesReserved + bytes > MAX_BYTES) return false;
    try {
      this.memory.grow(bytes / PAGE);
      return true;
    } catch {
      return false;
    }
  }
}

/** One way to store values. */
export interface Format {
  /** Values are stored in blocks of this many, along the flattened tensor. */
  readonly blockValues: number;
  readonly blockBytes: number;
  /** Writes the block that starts at byte `from` to `values`, from index `to` on. */
  decode(bytes: DataView, from: number, values: Float32Array, to: number): void;
  /** The way back, for the formats that we write. */
  encode?(bytes: DataView, to: number, values: ArrayLike<number>, from: number): void;
}

import { InputError } from '@langevin/config';

/** Where values go that are past the bound on memory. Places count values, not bytes. */
export interface Spill {
  /** Returns their place. */
  append(values: Uint16Array): number;
  read(place: number, length: number): Uint16Array;
  close(): void;
}

/** The encoded tokens of each caption, in memory while there is room. */
export class TokenStore {
  readonly #entries = new Map<string, Uint16Array | { place: number; length: number }>();
  #room: number;
  #spill: Spill | undefined;

  constructor(
    readonly cacheBytes: number,
    readonly openSpill?: () => Spill,
  ) {
    this.#room = cacheBytes;
  }

  set(caption: string, values: Uint16Array): void {
    this.#room -= values.byteLength;
    if (this.#room >= 0) return void this.#entries.set(caption, values);
    if (!this.openSpill)
      throw new InputError(
        `The encoded captions need more than cacheBytes, ${this.cacheBytes}. Raise it, or use encodeCaptions of @langevin/data/node, which keeps the rest in a file.`,
      );
    this.#spill ??= this.openSpill();
    this.#entries.set(caption, { place: this.#spill.append(values), length: values.length });
  }

  get(caption: string): Uint16Array {
    const entry = this.#entries.get(caption);
    if (!entry) throw new InputError('The dataset has been disposed.');
    return entry instanceof Uint16Array ? entry : (this.#spill as Spill).read(entry.place, entry.length);
  }

  dispose(): void {
    this.#entries.clear();
    this.#spill?.close();
    this.#spill = undefined;
  }
}

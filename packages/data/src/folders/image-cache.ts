import { UnreadableImage } from '../images/decode.js';

/** Decodes entries, and remembers their pixels while there is room and the unreadable ones always. */
export class ImageCache<Entry, Pixels> {
  readonly #known = new Map<Entry, Promise<Pixels | undefined>>();

  constructor(
    private readonly decode: (entry: Entry) => Promise<Pixels>,
    /** How many more entries may be remembered. */
    private room: number,
    private readonly onUnreadable: (error: UnreadableImage) => void,
  ) {}

  read(entry: Entry): Promise<Pixels | undefined> {
    const pixels = this.#known.get(entry) ?? this.#decode(entry);
    this.#known.set(entry, pixels);
    return pixels;
  }

  dispose(): void {
    this.#known.clear();
    this.room = 0;
  }

  async #decode(entry: Entry): Promise<Pixels | undefined> {
    let isRemembered = false;
    try {
      const pixels = await this.decode(entry);
      isRemembered = this.room-- > 0;
      return pixels;
    } catch (error) {
      if (!(error instanceof UnreadableImage)) throw error;
      this.onUnreadable(error);
      isRemembered = true;
      return undefined;
    } finally {
      if (!isRemembered) this.#known.delete(entry);
    }
  }
}

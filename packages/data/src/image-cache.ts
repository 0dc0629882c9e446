import { type ImageSource, UnreadableImage } from './image-file.js';

/** Decodes images, and remembers the pixels while there is room and the unreadable ones always. */
export class ImageCache {
  readonly #known = new Map<ImageSource, Promise<Uint8Array | undefined>>();
  #room: number;

  constructor(
    readonly read: (source: ImageSource) => Promise<Uint8Array>,
    /** How many images to remember. */
    room: number,
    readonly onUnreadable: (source: ImageSource, error: UnreadableImage) => void,
  ) {
    this.#room = room;
  }

  pixels(source: ImageSource): Promise<Uint8Array | undefined> {
    const pixels = this.#known.get(source) ?? this.#decode(source);
    this.#known.set(source, pixels);
    return pixels;
  }

  dispose(): void {
    this.#known.clear();
    this.#room = 0;
  }

  async #decode(source: ImageSource): Promise<Uint8Array | undefined> {
    let isRemembered = false;
    try {
      const pixels = await this.read(source);
      isRemembered = this.#room-- > 0;
      return pixels;
    } catch (error) {
      if (!(error instanceof UnreadableImage)) throw error;
      this.onUnreadable(source, error);
      isRemembered = true;
      return undefined;
    } finally {
      if (!isRemembered) this.#known.delete(source);
    }
  }
}

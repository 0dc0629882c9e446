import { type Key, permutation, randomKey, splitKey } from '@langevin/backend';
import { type Augmentation, augmentSamples } from './augment.js';
import type { Dataset, Samples } from './dataset.js';

/** A dataset as an endless stream, shuffled anew each epoch. What stands at a position depends on the seed alone. */
export class ShuffledStream {
  readonly #dataset: Dataset;
  readonly #augmentation: Augmentation;
  readonly #orderKey: Key;
  readonly #augmentKey: Key;
  #epoch = -1;
  #order: Uint32Array = new Uint32Array();

  constructor(dataset: Dataset, options: { seed?: number; augment?: Augmentation } = {}) {
    const root = randomKey(options.seed ?? 0);
    this.#dataset = dataset;
    this.#augmentation = options.augment ?? {};
    this.#orderKey = splitKey(root, 'order');
    this.#augmentKey = splitKey(root, 'augment');
  }

  async read(position: number, count: number): Promise<Samples> {
    const positions = Array.from({ length: count }, (_, index) => position + index);
    const samples = await this.#dataset.read(positions.map((at) => this.#indexAt(at)));
    augmentSamples(
      samples,
      this.#dataset.shape,
      positions.map((at) => splitKey(this.#augmentKey, at)),
      this.#augmentation,
    );
    return samples;
  }

  #indexAt(position: number): number {
    const { size } = this.#dataset;
    const epoch = Math.floor(position / size);
    if (epoch !== this.#epoch) {
      this.#order = permutation(splitKey(this.#orderKey, epoch), size);
      this.#epoch = epoch;
    }
    return this.#order[position % size];
  }
}

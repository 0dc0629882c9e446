import { type Key, permutation, randomKey, splitKey } from '@langevin/backend';
import { fields, InputError, parseOptions, section } from '@langevin/config';
import { type Augmentation, augmentSamples, augmentSchema } from './augment.js';
import { type Dataset, datasetField, type Samples } from './dataset.js';

const schema = section({ seed: fields.seed.default(0), augment: augmentSchema });
const MAX_COUNT = 2 ** 24;

/** A dataset as an endless stream, shuffled anew each epoch. What stands at a position depends on the seed alone. */
export class ShuffledStream {
  readonly #dataset: Dataset;
  readonly #augmentation: Augmentation;
  readonly #orderKey: Key;
  readonly #augmentKey: Key;
  #epoch = -1;
  #order: Uint32Array = new Uint32Array();

  constructor(dataset: Dataset, options: { seed?: number; augment?: Augmentation } = {}) {
    const { seed, augment } = parseOptions(schema, options);
    const root = randomKey(seed);
    this.#dataset = parseOptions(datasetField, dataset, 'The data');
    this.#augmentation = augment;
    this.#orderKey = splitKey(root, 'order');
    this.#augmentKey = splitKey(root, 'augment');
  }

  async read(position: number, count: number): Promise<Samples> {
    if (![position, count].every((value) => Number.isSafeInteger(value) && value >= 0) || count > MAX_COUNT)
      throw new InputError(
        `read takes a position and a count of at most ${MAX_COUNT}, both whole numbers from 0 up.`,
      );
    const positions = Array.from({ length: count }, (_, index) => position + index);
    const keys = positions.map((at) => splitKey(this.#augmentKey, at));
    const samples = await this.#dataset.read(
      positions.map((at) => this.#indexAt(at)),
      keys,
    );
    augmentSamples(samples, this.#dataset.shape, keys, this.#augmentation);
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

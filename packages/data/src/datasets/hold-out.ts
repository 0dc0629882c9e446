import { permutation, randomKey } from '@langevin/backend';
import { InputError, parseOptions } from '@langevin/config';
import { checkIndices, type Dataset, datasetField } from './dataset.js';

const among = <T>(all: readonly T[] | undefined, members: Uint32Array): T[] | undefined =>
  all && Array.from(members, (index) => all[index]);

/** Parts a dataset into two views, always in the same way. Dispose of the original, not of the views. */
export function holdOut(dataset: Dataset, count: number): { training: Dataset; validation: Dataset } {
  parseOptions(datasetField, dataset, 'The data');
  if (!Number.isInteger(count) || count < 1 || count >= dataset.size) {
    throw new InputError(
      `${count} of ${dataset.size} samples cannot be held out: both parts need at least one.`,
    );
  }
  const order = permutation(randomKey(0), dataset.size);
  const view = (members: Uint32Array, name: string): Dataset => ({
    size: members.length,
    shape: dataset.shape,
    numClasses: dataset.numClasses,
    classNames: dataset.classNames,
    condition: dataset.condition,
    captions: among(dataset.captions, members),
    allCaptions: among(dataset.allCaptions, members),
    names: among(dataset.names, members),
    textEncoder: dataset.textEncoder,
    fingerprint: `${dataset.fingerprint} ${name} ${count}`,
    async read(indices, keys) {
      checkIndices(indices, members.length);
      return dataset.read(
        indices.map((index) => members[index]),
        keys,
      );
    },
    dispose() {},
  });
  return {
    training: view(order.subarray(count), 'less'),
    validation: view(order.subarray(0, count), 'only'),
  };
}

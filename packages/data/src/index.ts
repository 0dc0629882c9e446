export type { Augmentation } from './augment.js';
export type { Dataset, Samples } from './dataset.js';
export { imageGrid, toPictures } from './grid.js';
export { fromIdx } from './idx.js';
export type { Picture } from './pixels.js';
export { ShuffledStream } from './stream.js';
export { fromTensors } from './tensors.js';

export {
  type CaptionEncoder,
  type EncodeCaptionsOptions,
  encodeCaptions,
  measureCaptions,
} from './captions/encode-captions.js';
export { type Augmentation, augmentSamples, augmentSchema } from './datasets/augment.js';
export { type Batch, type BatchOptions, batches, toBatch } from './datasets/batches.js';
export { type Dataset, fingerprintOf, type Samples } from './datasets/dataset.js';
export { type BrowserImageOptions, fromImages } from './datasets/from-images.js';
export { fromTensors } from './datasets/from-tensors.js';
export { holdOut } from './datasets/hold-out.js';
export { ShuffledStream } from './datasets/stream.js';
export { fromCifar } from './formats/cifar.js';
export { fromIdx } from './formats/idx.js';
export { imageGrid, toPictures } from './images/grid.js';
export { toImageData } from './images/image-data.js';
export { type Picture, withChannels } from './images/pixels.js';

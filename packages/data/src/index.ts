export { type Augmentation, augmentSamples, augmentSchema } from './augment.js';
export { type Batch, type BatchOptions, batches, toBatch } from './batches.js';
export { type BrowserImageOptions, fromImages } from './browser-images.js';
export { fromCifar } from './cifar.js';
export { type Dataset, fingerprintOf, type Samples } from './dataset.js';
export {
  type CaptionEncoder,
  type EncodeCaptionsOptions,
  encodeCaptions,
  measureCaptions,
} from './encode-captions.js';
export { imageGrid, toPictures } from './grid.js';
export { holdOut } from './hold-out.js';
export { fromIdx } from './idx.js';
export { toImageData } from './image-data.js';
export { fitPicture, type Picture, withChannels } from './pixels.js';
export { ShuffledStream } from './stream.js';
export { fromTensors } from './tensors.js';

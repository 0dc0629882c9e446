export { encodeCaptions } from './captions/spill-file.js';
export { openDataset } from './datasets/open-dataset.js';
export type { ImageFolderOptions, SkippedImage } from './datasets/reading-options.js';
export { type ImageFolder, imageFolder } from './folders/image-folder.js';
export { listImages } from './folders/image-list.js';
export { signatureOfPng, signPng } from './formats/png-signature.js';
export { readConditionImage, readImage, readRgba } from './images/read-image.js';
export { encodePng, writeImage } from './images/write-image.js';

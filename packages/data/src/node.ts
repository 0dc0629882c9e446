export { type ImageFolder, imageFolder } from './image-folder.js';
export { listImages } from './image-paths.js';
export { openDataset } from './open.js';
export { encodePng, writeImage } from './png.js';
export { signatureOfPng, signPng } from './png-signature.js';
export { readConditionImage, readImage, readRgba } from './read-image.js';
export type { ImageFolderOptions, SkippedImage } from './reading-options.js';
export { encodeCaptions } from './spill-file.js';

export { type ImageFolder, type ImageFolderOptions, imageFolder, type SkippedImage } from './image-folder.js';
export { listImages } from './image-paths.js';
export { openDataset } from './open.js';
export { encodePng } from './png.js';
export { readConditionImage, readImage, readRgba } from './read-image.js';
export { encodeCaptions } from './spill-file.js';

export { type ImageFolder, type ImageFolderOptions, imageFolder, type SkippedImage } from './image-folder.js';
export { openDataset } from './open.js';
export { encodePng } from './png.js';
export { readImage } from './read-image.js';

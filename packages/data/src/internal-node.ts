// Shared with other Langevin packages only. Not part of the public API.
export { listImages } from './image-paths.js';
export { readRgba } from './read-image.js';

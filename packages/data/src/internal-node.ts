// Shared with other Langevin packages only. Not part of the public API.
export { listImages } from './image-paths.js';
export { readConditionImage, readRgba } from './read-image.js';
export { spread } from './survey.js';

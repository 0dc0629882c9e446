export { openDataset } from './open.js';
export { encodePng } from './png.js';

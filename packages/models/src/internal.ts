// Shared with other Langevin packages only. Not part of the public API.
export { GrownCanvas, outpaintingStrength } from './editing/outpaint.js';

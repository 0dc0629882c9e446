// Shared with other Langevin packages only. Not part of the public API.
export { augmentSamples, augmentSchema } from './augment.js';
export { fingerprintOf } from './dataset.js';
export { type Expectation, readingThatFits } from './earlier-readings.js';
export { fitPicture, withChannels } from './pixels.js';

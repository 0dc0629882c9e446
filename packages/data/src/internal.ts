// Shared with other Langevin packages only. Not part of the public API.
export { type Expectation, readingDespite, readingThatFits } from './earlier-readings.js';
export { measureCaptions } from './encode-captions.js';

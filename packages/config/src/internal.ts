// Shared with other Langevin packages only. Not part of the public API.

export { isBorrowing, markBorrowing } from './borrowing.js';
export { launchedRanks } from './launcher.js';
export { MAX_CLASSES, MAX_SAMPLE_VALUES } from './model.js';
export { decodeText, encodingOf } from './text.js';
export { setWarningHandler, warn } from './warn.js';

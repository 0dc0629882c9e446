// Shared with other Langevin packages only. Not part of the public API.

export { launchedRanks } from './launcher.js';
export { decodeText } from './text.js';

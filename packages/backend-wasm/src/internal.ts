// For @langevin/backend-cpu only. Not part of the public API.
export { threadedCandidate } from './candidate.js';
export { loadAddon } from './native-loops.js';

// Shared with other Langevin packages only. Not part of the public API.
export { readTextEncoder } from './read.js';

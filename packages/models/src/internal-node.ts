// Shared with other Langevin packages only. Not part of the public API.
export { CHECKPOINT_FILE, FileSource, withCheckpoint, writeFilesAtomically } from './files.js';

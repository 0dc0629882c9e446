export { type FileContents, writeFileAtomically, writeFilesAtomically } from './atomic-write.js';
export { FileSource } from './file-source.js';
export { expandHome, shortenHome } from './home.js';
export { tryLock } from './lock.js';

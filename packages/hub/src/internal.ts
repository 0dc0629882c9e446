// Shared with other Langevin packages only. Not part of the public API.
export { readText } from './folder.js';
export { isLabelTable, reorder, torchShape } from './layout.js';
export { asFloat16, rowsOf, type StoredValues } from './stored-values.js';
export { frozenFrom, listed, WeightFiles } from './weight-files.js';

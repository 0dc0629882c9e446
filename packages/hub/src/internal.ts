// Shared with other Langevin packages only. Not part of the public API.
export { readText } from './folder.js';
export { isLabelTable, reorder, torchShape } from './weights/layout.js';
export { asFloat16, rowsOf, type StoredValues } from './weights/stored-values.js';
export { frozenFrom, listed, WeightFiles } from './weights/weight-files.js';

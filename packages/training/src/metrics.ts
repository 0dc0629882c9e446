export { type CopyShareOptions, copyShare } from './metrics/copies.js';
export { frechetDistance, kernelDistance, precisionAndRecall } from './metrics/distances.js';
export { type EvaluateOptions, type Evaluation, evaluate } from './metrics/evaluate.js';
export type { Features } from './metrics/features.js';
export { type Neighbour, nearestNeighbours } from './metrics/nearest.js';

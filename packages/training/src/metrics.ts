export { frechetDistance, kernelDistance, precisionAndRecall } from './metrics/distances.js';
export { type EvaluateOptions, type Evaluation, evaluate } from './metrics/evaluate.js';
export { type Features, randomConvFeatures } from './metrics/features.js';
export { copyShare, type Neighbour, nearestNeighbours } from './metrics/nearest.js';

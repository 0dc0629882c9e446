export type { DiffusionModel as DenoisingModel } from './model.js';

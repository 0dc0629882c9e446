export {
  type DistillOptions,
  distill,
  type StudentOptions,
  studentRound,
  studentTrainer,
} from './distill.js';
export type { Callback, FitOptions, StepMetrics, TrainingProgress } from './fit.js';
export { classification } from './objectives/classification.js';
export { denoising } from './objectives/denoising.js';
export type { Loss, LossTerms } from './objectives/loss.js';
export { conditioningOf, diffuse } from './objectives/noising.js';
export type { LossContext, Objective, ObjectivePlugin } from './objectives/objective.js';
export { registerObjective } from './objectives/registry.js';
export { drawLevels } from './objectives/timesteps.js';
export { type LearningRate, warmupCosine } from './optimizers/learning-rates.js';
export { muon } from './optimizers/muon.js';
export { adamw, chain, clipByGlobalNorm, type Optimizer } from './optimizers/optimizers.js';
export { presets, type Recipe, type RecipeOptions, recipe, recipeFitSchema } from './recipes/recipe.js';
export { photoSideFor } from './recipes/sizes.js';
export { measureSpeed } from './recipes/speed.js';
export type { Batch } from './step/batch.js';
export { EMA } from './step/ema.js';
export { DivergenceError, GradientStep } from './step/gradient-step.js';
export type { Reducer } from './step/reducer.js';
export { trainClassifier } from './train-classifier.js';
export { DiffusionTrainer } from './trainer.js';
export type { TrainerOptions } from './trainer-options.js';
export type { ValidationOptions } from './validation.js';

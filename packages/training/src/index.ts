export { EMA } from './ema.js';
export type { Callback, FitOptions, StepMetrics, TrainingProgress } from './fit.js';
export { type Clock, constant, type LearningRate, warmupCosine } from './learning-rates.js';
export { adam, adamw, chain, clipByGlobalNorm, type Optimizer, type OptimizerState } from './optimizers.js';
export { DiffusionTrainer, DivergenceError, type TrainerOptions } from './trainer.js';

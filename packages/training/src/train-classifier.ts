import type { Dataset } from '@langevin/data';
import type { NoisyClassifier } from '@langevin/models';
import { type FitOptions, fitSchema, type TrainingProgress } from './fit.js';
import { classification } from './objectives/classification.js';
import { DiffusionTrainer } from './trainer.js';
import type { TrainerOptions } from './trainer-options.js';

/** Trains a classifier for guidance, with the options of `fit` and of a trainer. By default it keeps no EMA. */
export async function trainClassifier(
  classifier: NoisyClassifier,
  dataset: Dataset,
  options: FitOptions & Omit<TrainerOptions, 'objective'>,
): Promise<TrainingProgress | undefined> {
  const part = (ofFit: boolean): object =>
    Object.fromEntries(Object.entries(options ?? {}).filter(([key]) => key in fitSchema.shape === ofFit));
  const objective = classification(classifier);
  const trainer = new DiffusionTrainer(classifier.model, { emaDecay: 0, ...part(false), objective });
  return trainer.fit(dataset, part(true)).finally(() => trainer.dispose());
}

import type { Augmentation } from '@langevin/data';
import type { DiffusionModel } from '@langevin/models';
import type { CopyShareOptions } from '@langevin/training/metrics';

/** How a run's copies may differ from its data. The autoencoder of photographs gives each a texture of its own. */
export function copySearch(
  { latentSpace }: DiffusionModel,
  { shift, zoom }: Augmentation = {},
): CopyShareOptions {
  return { shift, zoom, blur: latentSpace?.config.pretrained ? 1 : 0 };
}

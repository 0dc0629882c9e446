import type { Dataset } from '@langevin/data';
import type { RecipeOptions } from '@langevin/training';
import { PHOTO_AUTOENCODER } from './autoencoder.js';
import { SUMMARY_LENGTH } from './describe.js';

export interface PhotoSettingsOptions {
  /** Whether there is a feature network. Without one the model has no codes and no alignment. By default `true`. */
  features?: boolean;
  /** The length of the run. A short one describes fewer pictures before its first step. */
  minutes?: number;
}

const PICTURES_A_COMPONENT = 32;
const COMPONENTS = { most: 64, aMinute: 16 };
/** A network that trained for minutes draws typical codes better than rare ones. */
const SPREAD = 0.5;
/** A long code tells the pictures of a small set apart, and the network would learn them by it. */
const CODE_LENGTH = { most: 32, least: 4, picturesAValue: 20 };

/** The options of `recipe` that make a model of photographs. It chooses the network and the rest to suit them. */
export function photoSettings(
  { size, captions }: Dataset,
  { features = true, minutes = Infinity }: PhotoSettingsOptions = {},
): Required<Pick<RecipeOptions, 'model' | 'trainer'>> {
  const components = Math.min(
    COMPONENTS.most,
    Math.ceil(COMPONENTS.aMinute * minutes),
    Math.floor(size / PICTURES_A_COMPONENT),
  );
  const length = Math.max(
    CODE_LENGTH.least,
    Math.min(CODE_LENGTH.most, Math.round(size / CODE_LENGTH.picturesAValue)),
  );
  // A code that was drawn without regard to the prompt would overrule it.
  const hasCodes = features && components > 0 && !captions;
  return {
    model: {
      type: 'flow',
      codec: { type: 'autoencoder', pretrained: 'photos', ...PHOTO_AUTOENCODER },
      ...(hasCodes && {
        conditions: { code: { type: 'code', length, components, features: SUMMARY_LENGTH, spread: SPREAD } },
      }),
    },
    trainer: features ? { objective: { type: 'alignment' } } : {},
  };
}

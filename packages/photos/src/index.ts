import { type Source, withFolder } from '@langevin/hub';
import { type FeatureNetwork, type FeatureOptions, loadResnet } from './resnet.js';

export { PHOTO_AUTOENCODER, photoAutoencoder } from './autoencoder.js';
export { FEATURE_WIDTHS, type FeatureNetwork, type FeatureOptions } from './resnet.js';
export { type PhotoSettingsOptions, photoSettings } from './settings.js';
export { type Suitability, suitability } from './suitability.js';
export { needsFeatures, type PriorOptions, withPriors } from './with-priors.js';

/** A ResNet-18 in timm's layout, from a URL, a model id or files. For a folder on disk, use the `/node` export. */
export function loadFeatureNetwork(source?: Source, options?: FeatureOptions): Promise<FeatureNetwork> {
  return loadResnet<Source>(withFolder, source, options);
}

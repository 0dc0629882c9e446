import { readFile } from 'node:fs/promises';
import { withFolder } from '@langevin/hub/node';
import type { Autoencoder } from '@langevin/models';
import { photoAutoencoder } from './autoencoder.js';
import { type FeatureNetwork, type FeatureOptions, loadResnet } from './resnet.js';

/** The autoencoder that this package ships. It needs no download. */
export async function loadPhotoAutoencoder(): Promise<Autoencoder> {
  return photoAutoencoder(await readFile(new URL('../data/autoencoder.safetensors', import.meta.url)));
}

/** A ResNet-18 in timm's layout, from a folder, a URL or a model id. */
export function loadFeatureNetwork(source?: string, options?: FeatureOptions): Promise<FeatureNetwork> {
  return loadResnet<string>(withFolder, source, options);
}

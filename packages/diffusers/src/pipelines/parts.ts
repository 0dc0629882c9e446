// Finds the parts of a pipeline's folder.
import { InputError, warn } from '@langevin/config';
import { type Folder, type Json, readJson } from '@langevin/hub';

export interface Part {
  config: Json;
  /** The sub-folder with its slash, or nothing in the flat layout. */
  prefix: string;
  file: string;
}

/** The class that model_index.json lists for a part, if the pipeline has the part. */
export const listedClass = (index: Json | undefined, part: string): unknown =>
  (index?.[part] as unknown[] | undefined)?.[1];

export async function findPart(folder: Folder, names: string[], fileName = 'config.json'): Promise<Part> {
  for (const prefix of [...names.map((name) => `${name}/`), '']) {
    const config = await readJson(folder, prefix + fileName);
    if (config) return { config, prefix, file: `${folder.name}/${prefix}${fileName}` };
  }
  throw new InputError(
    `${folder.name} has no ${names[0]}/${fileName}, so it is not a whole diffusers model.`,
  );
}

/** Without an index, an autoencoder beside the network decodes it, unless their channels differ. */
export async function findUnlistedAutoencoder(folder: Folder, channels: number): Promise<Part | undefined> {
  const missing = `${folder.name} has no model_index.json`;
  for (const prefix of ['vqvae/', 'vae/']) {
    const config = await readJson(folder, `${prefix}config.json`);
    if (!config) continue;
    if ((config.latent_channels ?? channels) === channels) {
      warn(`${missing}. It is read as a latent model, with ${prefix} as its autoencoder.`);
      return { config, prefix, file: `${folder.name}/${prefix}config.json` };
    }
    warn(`${missing}, and ${prefix} does not fit the network's ${channels} channels, so it is left out.`);
  }
  if (channels !== 1 && channels !== 3)
    warn(
      `${missing} and no autoencoder. If its ${channels} channels are latents, the samples are not decoded.`,
    );
  return undefined;
}

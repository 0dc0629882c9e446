import type { Folder, Json } from '@langevin/hub';
import type { NetworkConfig } from '../networks/network-config.js';
import type { Part } from './parts.js';

/** What has been read of a folder before its pipeline is asked. */
export interface Parts {
  folder: Folder;
  /** model_index.json, if the folder has one. */
  index?: Json;
  network: NetworkConfig;
  scheduler: Part;
}

/** How a pipeline class of diffusers turns its folder into a model's config. */
export interface Pipeline {
  /** The sub-folders of its network and its autoencoder. */
  network: string;
  autoencoder?: string;
  /** The classes that its network may have. */
  networkClasses: readonly string[];
  readNetwork(config: Json, file: string): NetworkConfig;
  /** The keys that the network, the autoencoder and the text encoder do not give. */
  config(parts: Parts): Json & { numClasses?: number; classNames?: string[] };
}

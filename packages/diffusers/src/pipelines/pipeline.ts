import type { TextEncoderConfig } from '@langevin/config';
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

/** Where in the folder an encoder lies, and how the model reads it. */
type EncoderPart = Pick<TextEncoderConfig, 'subfolder' | 'attendsToPadding' | 'hiddenStates' | 'chat'>;

/** A model's `conditions`, before the text encoders have been read. */
export type PipelineConditions = Record<string, Json & { encoder?: EncoderPart; pooled?: string }>;

export const textCondition = (encoder: EncoderPart): PipelineConditions[string] => ({
  type: 'text',
  encoder,
});

/** The keys that the network, the autoencoder and the text encoders do not give. */
export type PipelineConfig = Json & {
  numClasses?: number;
  classNames?: string[];
  conditions?: PipelineConditions;
};

/** How a pipeline class of diffusers turns its folder into a model's config. */
export interface Pipeline {
  /** The sub-folders of its network and its autoencoder. */
  network: string;
  autoencoder?: string;
  /** The side of the patches that it cuts latents into, and whether it heeds the autoencoder's shift_factor. */
  latents?: { patchSize?: number; isShifted?: boolean };
  /** The classes that its network may have. */
  networkClasses: readonly string[];
  readNetwork(config: Json, file: string): NetworkConfig;
  config(parts: Parts): PipelineConfig;
}

import type { ConditionConfig } from '@langevin/config';

export interface NetworkSize {
  /** Of one input: [height, width, channels]. */
  shape: readonly number[];
  outChannels: number;
  /** The rows of the label table, the null class included. */
  numLabels: number;
}

/** A denoising network of diffusers, in our terms. */
export interface NetworkConfig extends NetworkSize {
  backbone: { type: string; [key: string]: unknown };
  condition?: ConditionConfig;
  /** Of the sinusoid of each number that tells SDXL's UNet a picture's size. They end the condition's vector. */
  sizeWidth?: number;
}

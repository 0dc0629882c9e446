import type { DiffusionModel } from '@langevin/models';
import type { Tensor } from '@tensorflow/tfjs-core';

/** What a snippet imports from 'page'. */
export interface Page {
  /** Draws images as a grid, or points [n, 2] as a scatter plot. */
  show(samples: Tensor): Promise<void>;
  progress(state: { step: number; steps: number; loss?: number }): void;
  /** The playground's model, which takes prompts. */
  emojiModel(): Promise<DiffusionModel>;
  /** The quick start's model, which takes labels. */
  fashionModel(): Promise<DiffusionModel>;
}

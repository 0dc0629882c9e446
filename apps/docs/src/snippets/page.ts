import { type DiffusionModel, loadModel } from '@langevin/models';
import type { Tensor } from '@tensorflow/tfjs-core';

/** What a snippet imports from 'page'. */
export interface Page {
  /** Draws images as a grid, or points [n, 2] as a scatter plot. */
  show(samples: Tensor): Promise<void>;
  progress(state: { step: number; steps: number; loss?: number }): void;
  /** The quick start's model. */
  fashionModel(): Promise<DiffusionModel>;
}

export async function fetchModel(url: string): Promise<DiffusionModel> {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`The model could not be fetched: HTTP ${response.status}.`);
  return loadModel(await response.arrayBuffer());
}

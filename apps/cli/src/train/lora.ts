import { InputError } from '@langevin/config';
import { addLora, copyModel, type DiffusionModel } from '@langevin/models';
import { isStableDiffusion } from '@langevin/models/internal';
import { announce } from '../progress.js';

/** What LoRA files for Stable Diffusion adapt, so that any program loads them. */
const ATTENTION = /\.attn[12]\.to_(q|k|v|out\.0)$/;

/** A model on the frozen weights of `source`, which trains adapters, and whatever a new class or condition adds. */
export async function loraModel(
  source: DiffusionModel,
  config: object,
  classNames: readonly string[] | undefined,
  options: { rank: number; seed?: number },
): Promise<DiffusionModel> {
  const model = await copyModel(source, config, classNames, { frozen: true });
  const added = model.network.weights.parameters.map(({ name }) => name);
  addLora(model, { ...options, ...(isStableDiffusion(model.config) && { layers: [ATTENTION] }) });
  if (added.length > 0) {
    model.network.unfreeze(...added);
    announce(
      `Warning: the data has a class or a condition that the model lacks, so ${added[0]} trains too, and \`convert --to lora\` will refuse the run. For a style alone, set model.numClasses to 0 and give no condition.`,
    );
  }
  return model;
}

/** A resumed run keeps the adapters that it began with. */
export function expectLoraRank({ network }: DiffusionModel, rank: number | undefined): void {
  const [own] = network.weights.layout.adapters.values();
  if (rank !== undefined && rank !== own?.rank) {
    throw new InputError(
      `The run has ${own ? `adapters of rank ${own.rank}` : 'no adapters'}, so it cannot be resumed with --lora-rank ${rank}.`,
    );
  }
}

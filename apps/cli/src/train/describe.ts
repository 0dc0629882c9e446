import type { UNetConfig } from '@langevin/config';
import { describeEncoder } from '@langevin/models';
import { announce } from '../terminal/progress.js';
import type { Run } from './settings.js';

function networkOf({ trainer: { model } }: Run): string {
  if (model.backbone.type !== 'unet') return `the ${model.backbone.type} backbone`;
  const { hiddenDims, patchSize = 1 } = model.backbone as unknown as UNetConfig;
  const input = patchSize > 1 ? `${patchSize}×${patchSize} patches` : model.latentSpace && 'latents';
  return `a UNet of ${hiddenDims.join(', ')} channels${input ? ` on ${input}` : ''}`;
}

/** Announces what a run is about to do. */
export function describe(run: Run, ranks: number | undefined): void {
  const { trainer, dataset, validation, settings } = run;
  const { model, step, config } = trainer;
  const captions = new Set(dataset.allCaptions?.flat() ?? dataset.captions).size;
  const conditions = Object.values(model.conditions.pictures).map(
    (shape) => `a condition of ${shape.join('×')}`,
  );
  const facts = [
    `${dataset.size.toLocaleString('en')} images of ${dataset.shape.join('×')}`,
    dataset.numClasses > 0 && ` in ${dataset.numClasses} classes`,
    captions > 0 && ` with ${captions.toLocaleString('en')} distinct caption${captions === 1 ? '' : 's'}`,
    conditions.length > 0 && `, each with ${conditions.join(' and ')}`,
    validation && `, and ${validation.size} held out for validation`,
  ];
  if (ranks) announce(`Ranks: ${ranks}`);
  announce(`Data: ${facts.filter(Boolean).join('')}`);
  if (model.textEncoderConfig) announce(`Text encoder: ${describeEncoder(model.textEncoderConfig)}`);
  const { flat, layout } = model.network.weights;
  const trained = layout.frozen.size > 0 ? `, training ${flat.size.toLocaleString('en')}` : '';
  announce(
    `Model: ${model.config.type} with ${model.parameterCount.toLocaleString('en')} parameters${trained}${step > 0 ? `, resumed at step ${step}` : ''}`,
  );
  if (settings.minutes !== undefined) {
    const length = run.minutes
      ? `as many steps as fit in ${settings.minutes} min`
      : `the ${settings.steps} steps that it recorded`;
    announce(
      `Plan: ${networkOf(run)}, batches of ${settings.batchSize}, ${config.optimizer} at a learning rate of ${config.learningRate}, and ${length}`,
    );
  } else if (
    run.isNew &&
    run.from === undefined &&
    !config.stepPlan &&
    model.conditions.isEmpty &&
    !model.latentSpace?.config.pretrained
  ) {
    announce(
      'For better pictures, train into a new folder with --minutes 10. Its network would not export to diffusers.',
    );
  }
}

import { type FlowConfig, type FlowOptions, flowSchema, parseConfig } from '@langevin/config';
import { rectifiedFlow } from '@langevin/schedules';
import { DiffusionModel } from '../model.js';
import type { ModelOptions } from '../model-options.js';

/** Rectified flow (Liu et al. 2023): x = (1 − t)·x0 + t·noise, and `predict` gives the velocity. */
export class FlowModel extends DiffusionModel<FlowConfig> {
  constructor(config: FlowOptions, options: ModelOptions = {}) {
    const parsed = parseConfig(flowSchema, config, 'model');
    super(parsed, { schedule: rectifiedFlow(), backbone: parsed.backbone, sampler: 'euler' }, options);
  }
}

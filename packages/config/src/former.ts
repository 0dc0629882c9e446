import type { AnyModelOptions, ModelConfig } from './model.js';
import type { ScheduleConfig } from './schedule.js';

export type DDPMOptions = AnyModelOptions;
export type DDPMConfig = ModelConfig & { readonly noiseSchedule: ScheduleConfig };
export type DDIMConfig = DDPMConfig;

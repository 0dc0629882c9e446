export { InputError, lookUp, suggest } from './errors.js';
export { type DDPMConfig, type DDPMOptions, ddpmSchema } from './families.js';
export * as fields from './fields.js';
export { inputShapeSchema } from './model.js';
export { type Frozen, parseConfig, parseOptions, refuse, section } from './parse.js';
export { type ScheduleConfig, type ScheduleOptions, scheduleSchema } from './schedule.js';
export { optimizerSchema, type TrainingConfig, type TrainingOptions, trainingSchema } from './training.js';
export { type UNetConfig, type UNetOptions, unetSchema } from './unet.js';

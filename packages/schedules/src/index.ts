export { rectifiedFlow, varianceExploding, variancePreserving } from './continuous.js';
export { createSchedule, type DiscreteSchedule } from './discrete.js';
export { ratioOf, type Spacing, timeAtRatio, timeGrid } from './grid.js';
export {
  CLEAN,
  forwardVariance,
  type Level,
  logStep,
  posterior,
  posteriorLogVariance,
  previousLevel,
  type Schedule,
} from './schedule.js';

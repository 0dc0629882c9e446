export { backboneChecks } from './backbone-checks.js';
export { backendChecks } from './backend-checks.js';
export type { Check } from './check.js';
export { codecChecks, conditionerChecks } from './model-part-checks.js';
export { objectiveChecks } from './objective-checks.js';
export { opChecks } from './op-checks.js';
export { type SamplerCheckOptions, samplerChecks } from './sampler-checks.js';

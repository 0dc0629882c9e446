export { backboneChecks } from './backbone-checks.js';
export { backendChecks } from './backend-checks.js';
export type { Check } from './check.js';
export { objectiveChecks } from './objective-checks.js';
export { opChecks } from './op-checks.js';
export { type SamplerCheckOptions, samplerChecks } from './sampler-checks.js';

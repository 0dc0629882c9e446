export { type Classifier, ClassifierGuidance, type ClassifierGuidanceOptions } from './classifier.js';
export { ClassifierFreeGuidance, type ClassifierFreeGuidanceOptions } from './classifier-free.js';
export { type GuidanceFunction, type GuidanceStep, guidanceFrom } from './from-function.js';
export type { ConditionalDenoiser, Guidance, GuidanceContext } from './guidance.js';

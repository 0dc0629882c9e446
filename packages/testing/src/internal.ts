// Shared with the tests of other Langevin packages only. Not part of the public API.

export { FAMILY_CASES, tinyCondition } from './family-cases.js';
export { GRADIENT_CASES } from './gradient-cases.js';
export { KERNEL_CASES, seeded } from './kernel-cases.js';

export { cuda, native } from './candidates.js';
export { takeOwnGpu } from './gpu-environment.js';

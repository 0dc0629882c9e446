export { cuda, native } from './candidates.js';

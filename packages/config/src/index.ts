export { InputError, lookUp, suggest } from './errors.js';
export { type Frozen, parseConfig, refuse, section } from './parse.js';

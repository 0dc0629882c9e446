import { createRequire } from 'node:module';

// These are found from this folder, since the bundled command has all of its files in it.
export const VERSION: string = createRequire(import.meta.url)('../package.json').version;
export const BUILT_IN_DATA = new URL('../data/fashion-mnist', import.meta.url);

import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { loadAddon } from '@langevin/backend-wasm/internal';

const addon = fileURLToPath(new URL(`../builds/${process.platform}-${process.arch}.node`, import.meta.url));

/** The fastest first. There are none without a C compiler, and backend.test.ts then says so. */
export const INSTRUCTION_SETS = existsSync(addon) ? Object.keys(loadAddon(addon)) : [];
export const canRunCpu = INSTRUCTION_SETS.length > 0;

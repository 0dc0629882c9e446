import './built.js';
import { native } from '@langevin/backend-node';
import { wasm } from '@langevin/backend-wasm';
import { backendChecks } from '@langevin/testing';
import { test } from 'vitest';

for (const { name, run } of backendChecks(native(), { reference: wasm({ threads: 1 }) })) test(name, run);

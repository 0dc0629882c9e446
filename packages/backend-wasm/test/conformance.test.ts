import { backendChecks } from '@langevin/testing';
import { test } from 'vitest';
import { wasm } from '../src/index.js';

test.for(backendChecks(wasm({ threads: 2 })))('$name', ({ run }) => run());

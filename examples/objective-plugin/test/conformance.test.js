import '../dist/index.js';
import { test } from 'node:test';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { objectiveChecks } from '@langevin/testing';

await useBackend(wasm());
for (const { name, run } of objectiveChecks({ type: 'consistency', levels: 4 })) test(name, run);

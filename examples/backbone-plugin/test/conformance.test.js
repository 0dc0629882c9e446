import '../dist/index.js';
import { test } from 'node:test';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { backboneChecks } from '@langevin/testing';

await useBackend(wasm());
for (const { name, run } of backboneChecks({ type: 'convnet', width: 6, depth: 2 })) test(name, run);

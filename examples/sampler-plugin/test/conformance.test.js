import '../dist/index.js';
import { test } from 'node:test';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { samplerChecks } from '@langevin/testing';

await useBackend(wasm());
for (const { name, run } of samplerChecks('midpoint', { order: 2 })) test(name, run);

import { test } from 'node:test';
import { useBackend } from '@langevin/backend';
import { wasm } from '@langevin/backend-wasm';
import { backboneChecks, opChecks } from '@langevin/testing';
import * as tf from '@tensorflow/tfjs-core';
import { snake } from '../dist/index.js';

await useBackend(wasm());
const inputs = { x: [2, 4, 3], a: () => tf.tensor([0.5, 1, 2]) };
for (const { name, run } of opChecks(snake, { inputs })) test(name, run);
for (const { name, run } of backboneChecks({ type: 'snakenet', width: 6 })) test(name, run);

// The kernels that XLA compiles on a GPU. Compiling is slow, so report.test.ts runs the whole of the checks without it.
import './built.js';
import { native } from '@langevin/backend-node';
import { wasm } from '@langevin/backend-wasm';
import { setWarningHandler } from '@langevin/config';
import { backendChecks } from '@langevin/testing';
import { afterAll, expect, test } from 'vitest';

process.env.LANGEVIN_FUSION = 'xla';

const warnings: string[] = [];
setWarningHandler((line) => warnings.push(line));
afterAll(() => expect(warnings.filter((line) => line.includes('XLA'))).toEqual([]));

const COMPILED =
  /^kernel Langevin(Activate|Adam|Dropout|GatedSum|GroupNorm|LayerNorm|NormalNoise|RmsNorm|Rotary)|^family dit$/;

for (const { name, run } of backendChecks(native(), { reference: wasm({ threads: 1 }) }))
  if (COMPILED.test(name)) test(name, run);

import { buildBackbone, registerBackbone } from '@langevin/backbones';
import { expect, test } from 'vitest';
import * as z from 'zod';

const backbone = (type, version) => ({
  type,
  schema: z.strictObject({ version: z.int().default(version) }),
  build: () => (x) => x,
});

test('a backbone that is registered again replaces the first, unless that is built in', () => {
  for (const version of [1, 2]) {
    registerBackbone(backbone('reloaded', version));
    const built = buildBackbone({ type: 'reloaded' }, { inputShape: [2], outChannels: 2, numLabels: 0 });
    expect(built.config.version).toBe(version);
  }
  expect(() => registerBackbone(backbone('unet', 1))).toThrow('already registered, as a built-in');
});

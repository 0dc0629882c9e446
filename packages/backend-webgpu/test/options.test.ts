import { webgpu } from '@langevin/backend-webgpu';
import { expect, test } from 'vitest';

test('refuses an unknown option, and names the nearest', () => {
  expect(() => webgpu({ allowSoftwar: true } as never)).toThrow(/no option "allowSoftwar".*allowSoftware/);
});

test('refuses an allowSoftware that is not a boolean', () => {
  expect(() => webgpu({ allowSoftware: 'no' } as never)).toThrow(/expected true or false/);
});

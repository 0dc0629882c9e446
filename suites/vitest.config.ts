// Suites that need Python, a compiler, a browser or minutes. .ci/run installs those and runs them.
import { defineConfig } from 'vitest/config';
import quick from '../vitest.config.js';

export default defineConfig({
  test: {
    ...quick.test,
    include: ['suites/**/*.test.ts'],
    testTimeout: 600_000,
    hookTimeout: 600_000,
    fileParallelism: false,
  },
});

import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{apps,packages}/*/test/**/*.test.ts'],
    maxWorkers: '100%',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Built packages load through Node itself, as they do for users.
    server: { deps: { external: [/\/(apps|packages)\/[^/]+\/dist\//] } },
  },
});

import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.mjs'],
    // Limits for a test that has gone wrong. No test depends on being quick.
    testTimeout: 90_000,
    hookTimeout: 180_000,
    maxWorkers: 3,
    server: { deps: { external: [/\/dist\//] } },
  },
});

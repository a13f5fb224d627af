import { defineConfig } from 'vitest/config';

export default defineConfig(({ mode }) => ({
  test: {
    // The package's checks install it from scratch, which is slow and needs a registry.
    include: [mode === 'package' ? 'test/package/*.check.mjs' : 'test/**/*.test.mjs'],
    // Limits for a test that has gone wrong. No test depends on being quick.
    testTimeout: mode === 'package' ? 600_000 : 90_000,
    hookTimeout: mode === 'package' ? 600_000 : 180_000,
    maxWorkers: 3,
    server: { deps: { external: [/\/dist\//] } },
  },
}));

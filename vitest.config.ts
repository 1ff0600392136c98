import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{engine,workloads,oracles,reports,harness}/**/*.test.ts'],
    setupFiles: ['harness/testing/setup.ts'],
    // Test files share their modules, so the engine is loaded and warmed up once in each worker.
    isolate: false,
    maxWorkers: '100%',
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});

import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{apps,libs}/*/{src,test}/**/*.test.ts'],
    globalSetup: ['apps/e2e/src/build.ts', 'libs/testkit/src/global-setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // The tests mostly wait for brokers and timers, so there are more workers than a small machine has cores.
    maxWorkers: 3,
  },
});

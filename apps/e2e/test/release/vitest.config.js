import { defineConfig } from 'vitest/config';
import suite from '../../../../vitest.config.js';

// The slow checks of what is shipped, named NAME.check.ts. `--mode record` or `--mode git` runs the files named so.
export default defineConfig(({ mode }) => ({
  test: {
    ...suite.test,
    include: [`apps/e2e/test/release/*.${mode === 'test' ? 'check' : mode}.ts`],
    testTimeout: 600_000,
    hookTimeout: 600_000,
  },
}));

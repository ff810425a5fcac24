import { defineConfig } from 'vitest/config';
import suite from '../../../../vitest.config.js';

// Files named NAME.check.ts are the slow checks of what is shipped. `--mode record` runs NAME.record.ts instead.
export default defineConfig(({ mode }) => ({
  test: {
    ...suite.test,
    include: [`apps/e2e/test/release/*.${mode === 'record' ? 'record' : 'check'}.ts`],
    testTimeout: 600_000,
    hookTimeout: 600_000,
  },
}));

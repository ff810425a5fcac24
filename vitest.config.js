import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** Started last, one of these would run on alone for minutes. */
const LONGEST = /faults\/cluster|simulation|model\.test|secured-broker|console|kafka-cluster/;

class LongestFirst extends BaseSequencer {
  async sort(files) {
    const sorted = await super.sort(files);
    return sorted.toSorted((one, other) => LONGEST.test(other.moduleId) - LONGEST.test(one.moduleId));
  }
}

/** The slow work on what is shipped stays out of `npm test`: `--mode check` runs the files named NAME.check.ts. */
const release = (mode) => ({
  include: [`apps/e2e/test/release/*.${mode}.ts`],
  testTimeout: 600_000,
  hookTimeout: 600_000,
});

export default defineConfig(({ mode }) => ({
  define: { PACKAGE_VERSION: JSON.stringify('0.0.0-test') },
  test: {
    include: ['{apps,libs}/*/{src,test}/**/*.test.ts'],
    globalSetup: ['apps/e2e/src/build.ts', 'libs/testkit/src/global-setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // The tests mostly wait for brokers and timers, so there are more workers than a small machine has cores.
    maxWorkers: 3,
    sequence: { sequencer: LongestFirst },
    ...(mode === 'test' ? {} : release(mode)),
  },
}));

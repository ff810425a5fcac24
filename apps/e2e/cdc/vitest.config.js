import { defineConfig } from 'vitest/config';
import base from '../../../vitest.config.js';

export default defineConfig({
  // The first run fetches Kafka Connect and Debezium, and may install PostgreSQL.
  test: { ...base.test, include: ['apps/e2e/cdc/*.test.ts'], testTimeout: 600_000 },
});

import { expect, test } from 'vitest';
import { DAY_MS, DEFAULT_RETRY } from '@hookstream/model';
import { decideRetry } from '../src/attempt/retry-decision.js';

const answered = (statusCode, retryAfterMs?) => ({
  kind: 'answered',
  statusCode,
  retryAfterMs,
  durationMs: 1,
  response: '',
});
const failed = (cause) => ({ kind: 'failed', cause, error: cause, durationMs: 1 });
const retry = (waitMs) => ({ status: 'pending', waitMs, costMs: expect.any(Number) });

test.each([
  [answered(204), 15, { status: 'delivered' }],
  [answered(410), 1, { status: 'dead', reason: 'gone' }],
  [failed('blocked'), 1, { status: 'dead', reason: 'blocked_address' }],
  [answered(302), 1, retry(5000)],
  [answered(404), 2, retry(15_000)],
  [failed('dns'), 14, retry(DAY_MS / 2)],
  [failed('timeout'), 15, { status: 'dead', reason: 'exhausted' }],
  [answered(429, 60_000), 1, retry(60_000)],
  [answered(503, 0), 1, retry(5000)],
  [answered(503, 2_147_484_000), 1, retry(DAY_MS)],
  [answered(500, 60_000), 1, retry(5000)],
])('%j at attempt %d', (outcome, attempts, decision) => {
  expect(decideRetry(outcome, { attempts }, DEFAULT_RETRY, 0.5)).toEqual(decision);
});

test('jitter is a fifth either way', () => {
  expect([0, 1].map((random) => decideRetry(answered(500), { attempts: 1 }, DEFAULT_RETRY, random))).toEqual([
    retry(4000),
    retry(6000),
  ]);
});

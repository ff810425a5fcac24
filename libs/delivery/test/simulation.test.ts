import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { simulate } from './simulation/simulate.js';

test('the invariants hold for 200 seeds', { timeout: 600_000 }, async () => {
  const runner = fileURLToPath(new URL('simulation/run.mjs', import.meta.url));
  const env = { ...process.env, SEED: '', SEEDS: '200', PROCESSES: '1' };
  const { stdout } = await promisify(execFile)(process.execPath, [runner], { env });
  expect(stdout).toContain('"seeds":200');
});

test('a seed decides the whole run', async () => {
  const [one, again] = [await simulate(5), await simulate(5)];
  expect(one.faults).not.toEqual([]);
  expect(again).toEqual(one);
});

test('a park that is stored six times, and each time reported as failed, does not repeat its delivery', async () => {
  expect((await simulate(7393)).found).toEqual([]);
});

test('the checks notice a log that loses what it acknowledged', async () => {
  const { found } = await simulate(0, { forgets: (topic) => topic === 'pending' });
  expect(found).toContainEqual(expect.stringMatching(/was lost$/));
});

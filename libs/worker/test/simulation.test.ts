import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { simulate } from './simulation/simulate.js';
import { World } from './simulation/world.js';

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

test('a park that is stored again after its delivery has ended does not repeat it', async ({ onTestFinished }) => {
  const world = await World.start();
  onTestFinished(() => world.close());
  await world.time.finish(world.post({ id: 'm', url: 'http://r/', orderingKey: 'k' }));
  await world.time.run(1000);
  const { key, value, headers } = world.broker.written.find(({ topic }) => topic === 'pending');
  for (let copies = 0; copies < 5; copies++) {
    world.toPending('http://r', { key: String(key), value, headers: { hookstream: String(headers.hookstream) } });
    await world.time.run(1000);
  }
  expect([world.subscribers.arrivals.length, world.broker.liveKeys('pending')]).toEqual([1, []]);
});

test('the checks notice a log that loses what it acknowledged', async () => {
  const { found } = await simulate(0, { forgets: (topic) => topic === 'pending' });
  expect(found).toContainEqual(expect.stringMatching(/was lost$/));
});

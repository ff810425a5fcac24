import { afterAll, expect, test } from 'vitest';
import { simulate } from './simulation/simulate.js';

const { SEED, SEEDS = '300' } = process.env;
const seeds = SEED ? [Number(SEED)] : Array.from({ length: Number(SEEDS) }, (_, seed) => seed);
const SEEDS_PER_TEST = 50;
const totals = { seeds: 0, faults: 0, deliveries: 0, deadLetters: 0, duplicates: 0 };

for (let start = 0; start < seeds.length; start += SEEDS_PER_TEST) {
  const some = seeds.slice(start, start + SEEDS_PER_TEST);
  test(`the invariants hold for seeds ${some[0]} to ${some.at(-1)}`, { timeout: 300_000 }, async () => {
    for (const seed of some) {
      const again = `Seed ${seed} failed. Run it again with: SEED=${seed} npm run simulate`;
      const run = await simulate(seed).catch((cause) => Promise.reject(new Error(again, { cause })));
      expect(run.found, `${again}\nIts faults: ${JSON.stringify(run.faults)}\n`).toEqual([]);
      expect(run.deliveries, again).toBeGreaterThan(0);
      totals.seeds++;
      totals.faults += run.faults.length;
      for (const count of ['deliveries', 'deadLetters', 'duplicates']) totals[count] += run[count];
    }
  });
}

test('a seed decides the whole run', async () => {
  const [one, again] = [await simulate(5), await simulate(5)];
  expect(one.faults).not.toEqual([]);
  expect(again).toEqual(one);
});

test('the checks notice a log that loses what it acknowledged', async () => {
  const { found } = await simulate(0, { forgets: (topic) => topic === 'pending' });
  expect(found).toContainEqual(expect.stringMatching(/was lost$/));
});

afterAll(() => console.log(`Simulated: ${JSON.stringify(totals)}`));

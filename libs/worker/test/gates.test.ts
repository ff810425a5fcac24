import { HOUR_MS, MINUTE_MS, SECOND_MS } from '@hookstream/model';
import { expect, test } from 'vitest';
import { answer, delivered, post, postMany, range, start, subscribe, world } from './simulation/scenario.js';

const retry = { attempts: 4, initialMs: 5 * SECOND_MS, factor: 2, maxMs: MINUTE_MS };

test('a backlog goes on when its partition comes back to the node whose probe keeps the gate shut', async () => {
  await start({ nodes: 1 });
  answer('r', () => ({ status: 500 }));
  await postMany(30, { url: 'http://r/hook' });
  await world.time.run(MINUTE_MS);
  // The probe outlasts its claim, and so ends while the next claim's backlog waits for it.
  let isProbed = false;
  answer('r', () => (isProbed ? { status: 200 } : ((isProbed = true), 'hang')));
  for (let waited = 0; !isProbed && waited < 3600; waited++) await world.time.run(SECOND_MS);
  world.groups.get('pending').steal();
  await world.time.run(HOUR_MS);
  expect(new Set(delivered('r').map(({ id }) => id)).size).toBe(30);
});

test('a clock that steps back during an attempt puts no deadline off', async () => {
  await start({ nodes: 1, retry, timeoutMs: 3 * SECOND_MS });
  await subscribe('r');
  answer('r', () => 'hang');
  await postMany(40);
  await world.time.run(SECOND_MS);
  world.nodes[0].process.aheadMs = -24 * HOUR_MS;
  await world.time.run(20 * SECOND_MS);
  world.nodes[0].process.aheadMs = 0;
  await world.time.run(5 * MINUTE_MS);
  expect(world.deadLetters()).toHaveLength(40);
});

test.each(range(2))("a host's hanging URLs do not cost its others their one attempt (%i)", async (seed) => {
  await start({ seed, nodes: 1, retry, timeoutMs: 3 * SECOND_MS, endpointConcurrency: 2 });
  answer('host', ({ path }) => (path.startsWith('/hanging') ? 'hang' : { status: 500 }));
  const kindOf = (index) => (index % 3 === 0 ? 'failing' : 'hanging');
  await post(
    ...range(90).map((index) => ({ id: `${kindOf(index)}${index}`, url: `http://host/${kindOf(index)}/${index}` })),
  );
  await world.time.run(20 * MINUTE_MS);
  expect(world.deadLetters()).toHaveLength(90);
  expect(
    world
      .deadLetters()
      .filter(({ attempts }) => attempts === 0)
      .map(({ url }) => url),
  ).toEqual([]);
});

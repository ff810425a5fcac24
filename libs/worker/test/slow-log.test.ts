import { describe, expect, test } from 'vitest';
import { MINUTE_MS, sleep } from '@hookstream/model';
import { Node } from './simulation/node.js';
import { answer, post, range, start, subscribe, world } from './simulation/scenario.js';

const arrived = () => world.subscribers.arrivals.map(({ id }) => id).toSorted();

describe.each([0, 1, 2])('on a log that takes seconds for each call (seed %i)', (seed) => {
  test.each([false, true])('slow answers repeat nothing (nodes restarted in turn: %s)', async (restarts) => {
    await start({ seed, timeoutMs: 4000 });
    await subscribe('s');
    answer('s', () => ({ status: 200, afterMs: 1200 }));
    world.broker.weather = { latencyMs: 2000 };
    const ids = range(60).map((index) => `m${index}`);
    const posts = ids.map((id, index) => sleep(world.time, index * 300).then(() => world.post({ id })));
    await world.time.run(12_000);
    for (const node of restarts ? world.nodes : []) {
      await world.time.finish(node.stop());
      await world.time.finish(node.start());
      await world.time.run(8000);
    }
    await world.time.finish(Promise.all(posts));
    await world.time.run(2 * MINUTE_MS);
    expect(arrived()).toEqual(ids.toSorted());
    expect(world.broker.liveKeys('pending')).toEqual([]);
  });
});

test('the next owner waits for the result of an ordered attempt that the journal is slow to take', async () => {
  await start({ nodes: 1, timeoutMs: 4000 });
  await subscribe('s');
  answer('s', () => ({ status: 200, afterMs: 3000 }));
  await post({ id: 'm', orderingKey: 'k' });
  await world.time.run(500);
  world.broker.weather = { leaderless: 'journal' };
  const stopped = world.nodes[0].stop();
  world.nodes.push(new Node(world, 'next'));
  await world.time.finish(world.nodes[1].start());
  await world.time.run(12_000);
  world.broker.weather = {};
  await world.time.finish(stopped);
  await world.time.run(MINUTE_MS);
  expect([arrived(), world.broker.liveKeys('pending')]).toEqual([['m'], []]);
});

test('a request that was under way on a killed node is made again', async () => {
  await start({ nodes: 1, timeoutMs: 4000 });
  answer('s', () => ({ status: 200, afterMs: 3000 }));
  await post({ id: 'm', url: 'http://s/' });
  await world.time.run(2000);
  world.nodes[0].kill('kept');
  await world.time.finish(world.nodes[0].start());
  await world.time.run(40_000);
  expect([arrived(), world.broker.liveKeys('pending')]).toEqual([['m', 'm'], []]);
});

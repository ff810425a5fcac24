import { expect, test } from 'vitest';
import { encodeBody, encodeNote, MINUTE_MS, subscriptionDelivery } from '@hookstream/model';
import { answer, delivered, post, range, routed, start, subscribe, world } from './simulation/scenario.js';
import { peakConcurrency } from './simulation/subscribers.js';

const retry = { attempts: 9, initialMs: MINUTE_MS, factor: 1, maxMs: MINUTE_MS };
const ids = (host: string) => delivered(host).map(({ id }) => id);
const parks = () => world.broker.written.filter(({ topic, value }) => topic === 'pending' && value).length;
const inOrder = async (orderingKey: string, ...names: string[]) => {
  for (const id of names) await post({ id, orderingKey });
};

/** A dispatcher learns which keys wait when its first ordered message comes, and parks that one. */
async function warmUp() {
  await post(...range(8).map((key) => ({ id: `warm${key}`, orderingKey: `w${key}`, url: 'http://warm/' })));
  await world.time.run(1000);
}

test('ordered messages whose key has nothing waiting never touch pending, and go one at a time', async () => {
  await start();
  await subscribe('s');
  answer('s', () => ({ status: 200, afterMs: 20 }));
  await warmUp();
  const before = parks();
  const names = range(30).map((index) => `m${index}`);
  await inOrder('k', ...names);
  await world.time.run(2000);
  expect([ids('s'), peakConcurrency(delivered('s')), parks() - before]).toEqual([names, 1, 0]);
});

test('a busy key comes back from pending once its receiver has caught up', async () => {
  await start({ retry: { ...retry, initialMs: 3000 } });
  await subscribe('s');
  answer('s', ({ id, attempt }) => ({ status: id === 'm0' && attempt === 1 ? 500 : 200 }));
  await warmUp();
  let before = 0;
  for (const index of range(100)) {
    if (index === 70) before = parks();
    await post({ id: `m${index}`, orderingKey: 'k' });
    await world.time.run(100);
  }
  expect([ids('s'), parks() - before]).toEqual([range(100).map((index) => `m${index}`), 0]);
});

test.each(['kept', 'lost'])(
  'a new owner, its index %s, lets nothing overtake what the last left waiting',
  async (index) => {
    await start({ nodes: 3, retry });
    await subscribe('s');
    answer('s', ({ id, attempt }) => ({ status: id === 'first' && attempt === 1 ? 500 : 200 }));
    await warmUp();
    await inOrder('k', 'first');
    await world.time.run(1000);
    for (const node of world.nodes) {
      node.kill(index);
      await world.time.finish(node.start());
    }
    await world.time.run(20_000);
    await post(...range(8).map((key) => ({ id: `other${key}`, orderingKey: `w${key}`, url: 'http://warm/' })));
    await world.time.run(1000);
    await inOrder('k', 'second', 'third');
    await inOrder('free', 'free');
    await world.time.run(100);
    expect(ids('s')).toEqual(['free']);
    await world.time.run(MINUTE_MS);
    expect(ids('s')).toEqual(['free', 'first', 'second', 'third']);
  },
);

test('a new message waits behind a replay that another node has parked', async () => {
  await start({ retry });
  await subscribe('s');
  await warmUp();
  await inOrder('k', 'old');
  await world.time.run(1000);
  const message = { ...routed('old').message, contentType: 'text/plain' };
  const replay = { ...subscriptionDelivery(message, 's', 'again'), sequence: { epoch: 1, offset: 0 } };
  world.toPending('s', encodeBody(replay, Buffer.from('old'), { attempts: 0, dueAt: world.time.now() + 5000 }));
  await world.time.run(100);
  await inOrder('k', 'new');
  await world.time.run(10_000);
  expect(ids('s')).toEqual(['old', 'old', 'new']);
});

test('a replay that joins its key waits for the request that is under way', async () => {
  await start({ retry });
  await subscribe('s', { maxConcurrency: 9 });
  answer('s', () => ({ status: 200, afterMs: 3000 }));
  await inOrder('k', 'm');
  await world.time.run(1000);
  const message = { ...routed('m').message, recordId: 'earlier', id: 'earlier', contentType: 'text/plain' };
  const replay = { ...subscriptionDelivery(message, 's', 'again'), sequence: { epoch: 0, offset: 0 } };
  world.toPending('s', encodeBody(replay, Buffer.from('earlier'), { attempts: 0, dueAt: 0 }));
  await world.time.run(10_000);
  expect([ids('s'), peakConcurrency(delivered('s'))]).toEqual([['m', 'earlier'], 1]);
});

test('one that is cancelled while it waits in memory for its key is not sent', async () => {
  await start({ retry });
  await subscribe('s');
  answer('s', ({ id }) => ({ status: id === 'first' ? 500 : 200 }));
  await warmUp();
  await inOrder('k', 'first', 'second', 'third');
  await world.time.run(200);
  for (const id of ['second', 'first'])
    world.toPending('s', encodeNote(routed(id).deliveries[0].key, 'n', { attempts: 0, dueAt: 0, end: 'cancelled' }));
  await world.time.run(5000);
  expect(ids('s')).toEqual(['third']);
});

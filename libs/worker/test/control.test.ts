import { describe, expect, test } from 'vitest';
import { DAY_MS, encodeBody, encodeNote, HOUR_MS, MINUTE_MS, subscriptionDelivery } from '@hookstream/model';
import { Node } from './simulation/node.js';
import {
  answer,
  delivered,
  post,
  postMany,
  range,
  reasons,
  routed,
  start,
  subscribe,
  world,
} from './simulation/scenario.js';
import { peakConcurrency } from './simulation/subscribers.js';

const gaps = (arrivals) => arrivals.slice(1).map(({ at }, index) => at - arrivals[index].at);
const ends = () => world.journal().filter(({ kind, status }) => kind === 'outcome' && status !== 'pending');

describe('retries', () => {
  test('the default schedule makes 15 attempts over about three days', async () => {
    await start();
    answer('down', () => ({ status: 500 }));
    await post({ id: 'm', url: 'http://down/' });
    await world.time.run(4 * DAY_MS, () => world.subscribers.arrivals.length === 15);
    await world.time.run(HOUR_MS);
    const waits = gaps(world.subscribers.at('down'));
    expect(waits).toHaveLength(14);
    waits.forEach((waitMs, index) =>
      expect(Math.abs(waitMs / Math.min(12 * HOUR_MS, 5000 * 3 ** index) - 1)).toBeLessThan(0.21),
    );
    expect(world.deadLetters()).toMatchObject([{ reason: 'exhausted', attempts: 15, lastStatus: 500, body: 'm' }]);
    expect(world.broker.liveKeys('pending')).toEqual([]);
  });

  test('a request that outlasts a second holds no offset, and is not sent twice', async () => {
    await start();
    answer('slow', () => ({ status: 200, afterMs: 14_000 }));
    await post({ id: 'm', url: 'http://slow/' });
    await world.time.run(1400);
    expect([...world.groups.get('events.a').commits.values()]).toEqual([1]);
    await world.time.run(MINUTE_MS);
    expect(world.subscribers.arrivals).toHaveLength(1);
    expect(world.broker.liveKeys('pending')).toEqual([]);
  });

  test('a clean stop during a slow transform sends nothing twice', async () => {
    await start({ nodes: 1, timeoutMs: 2000 });
    await subscribe('s', { transform: 'changed 10000', maxConcurrency: 1 });
    await post({ id: 'm' });
    await world.time.run(3500);
    const stopped = world.nodes[0].stop();
    world.nodes.push(new Node(world, 'next'));
    await world.time.finish(Promise.all([stopped, world.nodes[1].start()]));
    await world.time.run(MINUTE_MS);
    expect([world.subscribers.arrivals.length, world.broker.liveKeys('pending')]).toEqual([1, []]);
  });

  test('Retry-After holds all of a subscription on every node, and spends no attempts', async () => {
    await start({ nodes: 3 });
    await subscribe('busy');
    answer('busy', () =>
      world.subscribers.arrivals.length === 0 ? { status: 429, retryAfterMs: MINUTE_MS } : { status: 200 },
    );
    await post({ id: 'first' });
    await world.time.run(100);
    await postMany(30);
    await world.time.run(2 * MINUTE_MS);
    const [refused, ...rest] = world.subscribers.at('busy');
    expect(rest).toHaveLength(31);
    expect(rest[0].at - refused.at).toBeGreaterThanOrEqual(MINUTE_MS);
    expect(rest.filter(({ attempt }) => attempt > 1).map(({ id }) => id)).toEqual(['first']);
  });
});

describe('isolation', () => {
  test.each([
    ['one that hangs', 1, 3000, () => 'hang'],
    ['one that is slow', 1, 3000, () => ({ status: 200, afterMs: 90 })],
    ['two hundred that hang', 200, 4000, () => 'hang'],
  ])('a burst for %s does not delay a healthy endpoint', async (_name, hosts, count, behaviour) => {
    await start({ nodes: 1 });
    for (const index of range(hosts)) answer(`bad${index}`, behaviour);
    await post(...range(count).map((index) => ({ id: `bad${index}`, url: `http://bad${index % hosts}/` })));
    const postedAt = world.time.now();
    await postMany(10, { url: 'http://good/' });
    await world.time.run(2000);
    expect(delivered('good')).toHaveLength(10);
    expect(delivered('good').at(-1).at - postedAt).toBeLessThan(150);
    const commits = [...world.groups.get('events.a').commits.values()];
    expect(commits.reduce((sum, offset) => sum + offset)).toBe(count + 10);
  });

  test('a slow filter delays only its own subscription, and still filters', async () => {
    await start({ nodes: 1 });
    await subscribe('picky', { filter: '7 800' });
    await subscribe('good');
    const postedAt = world.time.now();
    await postMany(20);
    await world.time.run(10_000);
    expect(delivered('good').at(-1).at - postedAt).toBeLessThan(100);
    expect(
      delivered('picky')
        .map(({ id }) => id)
        .sort(),
    ).toEqual(['m17', 'm7']);
  });

  test('a filter or transform that fails dead-letters the original payload with the cause', async () => {
    await start();
    await subscribe('filter', { filter: 'fail' });
    await subscribe('transform', { transform: 'fail' });
    await subscribe('slow', { transform: 'changed 20000' });
    await post({ id: 'm' });
    await world.time.run(2 * MINUTE_MS);
    expect(world.subscribers.arrivals).toMatchObject([{ to: 'slow', body: 'changed' }]);
    expect(
      world
        .deadLetters()
        .map(({ reason, body, lastError }) => [reason, body, lastError])
        .sort(),
    ).toEqual([
      ['rejected', 'm', 'The filter failed: it was told to'],
      ['rejected', 'm', 'The transform failed: it was told to'],
    ]);
  });
});

describe('the breaker', () => {
  async function open(settings = {}) {
    await start(settings);
    await subscribe('s');
    answer('s', () => ({ status: 500 }));
    for (const index of range(40)) {
      await post({ id: `early${index}` });
      await world.time.run(10);
    }
    expect(world.registry.endpoints.get('s').openedAt).toBeDefined();
  }

  test('opens, probes further and further apart, and drains with a ramp', async () => {
    await open();
    const { openedAt } = world.registry.endpoints.get('s');
    const before = world.subscribers.arrivals.length;
    await postMany(1500);
    await world.time.run(2 * MINUTE_MS);
    const probes = world.subscribers.arrivals.slice(before);
    expect(gaps([{ at: openedAt }, ...probes]).map((gapMs) => Math.round(gapMs / 1000))).toEqual([
      1, 1, 2, 4, 8, 16, 30, 30,
    ]);
    expect(probes.map(({ attempt }) => attempt)).toEqual(probes.map(() => 1));

    answer('s', () => ({ status: 200, afterMs: 100 }));
    await world.time.run(MINUTE_MS);
    const drained = delivered('s');
    const within = (ms: number) => peakConcurrency(drained.filter(({ at }) => at < drained[0].endsAt + ms));
    expect([within(500), within(1000), within(2000), within(MINUTE_MS)]).toEqual([2, 4, 16, 64]);
    expect(drained).toHaveLength(1540);
    await world.time.run(2 * MINUTE_MS);
    expect(world.registry.endpoints.size).toBe(0);
  });

  test('poisonous messages do not keep a healthy endpoint shut', async () => {
    await open();
    answer('s', ({ id }) => ({ status: id === 'sound' ? 200 : 500 }));
    await world.time.run(10 * MINUTE_MS);
    await post({ id: 'sound' });
    await world.time.run(31_000);
    expect(delivered('s')).toHaveLength(1);
  });

  test('expires what waits, though a fast clock opened it', async () => {
    await open({ retry: { attempts: 3, initialMs: 10_000, factor: 1, maxMs: 10_000 } });
    const misdate = (health) => ({ ...health, openedAt: health.openedAt + DAY_MS });
    await world.time.finish(world.registry.endpoints.update('s', misdate));
    await world.time.run(19_000);
    expect(reasons()).toEqual([]);
    await world.time.run(3 * MINUTE_MS);
    expect(reasons()).toHaveLength(40);
  });

  test.each([0, DAY_MS])('expires what waits a retry span after the last edit, dated %i ms ahead', async (aheadMs) => {
    await open({ retry: { attempts: 9, initialMs: 10_000, factor: 1, maxMs: 10_000 } });
    const misdate = (subscription) => ({ ...subscription, updatedAt: world.time.now() + aheadMs });
    for (let edits = 0; edits < 2; edits++) {
      await world.time.finish(world.registry.subscriptions.update('s', misdate));
      await world.time.run(70_000);
    }
    expect(reasons()).toEqual([]);
    await world.time.run(MINUTE_MS);
    expect(reasons()).toContain('expired');
    // Those that served as probes fell due later, and have attempts left to spend at 30 s each.
    await world.time.run(10 * MINUTE_MS);
    expect(reasons()).toHaveLength(40);
  });

  test('expires what has waited its own whole retry span', async () => {
    await open({ retry: { attempts: 3, initialMs: 10_000, factor: 1, maxMs: 10_000 } });
    await world.time.finish(world.registry.eventTypes.define('patient', { retry: { attempts: 100 } }, undefined));
    await post({ id: 'patient', eventType: 'patient' });
    await world.time.run(19_000);
    expect(reasons()).toEqual([]);
    await world.time.run(3 * MINUTE_MS);
    // The jitter decides whether the one that serves as the last probes uses its attempts up first.
    const last = world.deadLetters().at(-1).attempts === 3 ? 'exhausted' : 'expired';
    expect(reasons()).toEqual([...range(39).map(() => 'expired'), last]);

    answer('s', () => ({ status: 200 }));
    await world.time.run(MINUTE_MS);
    expect(delivered('s').map(({ id }) => id)).toEqual(['patient']);
  });

  test('a replay does not wait for the next slow probe', async () => {
    await open({ retry: { attempts: 2, initialMs: 40_000, factor: 1, maxMs: 40_000 } });
    await world.time.run(3 * MINUTE_MS, () => reasons().length === 40);
    answer('s', () => ({ status: 200 }));
    const replay = subscriptionDelivery(world.deadLetters()[0].delivery.message, 's', 'again');
    world.toPending('s', encodeBody(replay, Buffer.from('again'), { attempts: 0, dueAt: world.time.now() }));
    await world.time.run(1100);
    expect(delivered('s')).toMatchObject([{ body: 'again', attempt: 1 }]);
  });

  test('4xx answers never open it', async () => {
    await start();
    answer('picky', () => ({ status: 400 }));
    await postMany(100, { url: 'http://picky/' });
    await world.time.run(7000);
    expect(world.subscribers.arrivals).toHaveLength(200);
  });
});

describe('limits', () => {
  test.each([0.5, 50, 2000])('a rate of %d a second is kept, and used, across three nodes', async (ratePerSecond) => {
    await start({ nodes: 3 });
    await subscribe('s', { ratePerSecond });
    const count = Math.max(5, Math.min(1000, ratePerSecond * 4));
    await postMany(count);
    await world.time.run(MINUTE_MS);
    const arrivals = delivered('s');
    expect(arrivals).toHaveLength(count);
    expect((1000 * (count - 1)) / (arrivals.at(-1).at - arrivals[0].at) / ratePerSecond).toBeCloseTo(1, 1);
  });

  test('a trickle earns no burst, and is held to the rate too', async () => {
    await start();
    await subscribe('s', { ratePerSecond: 1 });
    for (const index of range(5)) {
      await post({ id: `m${index}` });
      await world.time.run(400);
    }
    await world.time.run(5000);
    expect(gaps(delivered('s'))).toEqual([1000, 1000, 1000, 1000]);
  });

  test.each([1, 5, 300])('maxConcurrency %d is kept, and used, across three nodes', async (maxConcurrency) => {
    await start({ nodes: 3 });
    await subscribe('s', { maxConcurrency });
    answer('s', () => ({ status: 200, afterMs: 2000 }));
    await postMany(maxConcurrency * 3);
    await world.time.run(6200);
    expect(delivered('s')).toHaveLength(maxConcurrency * 3);
    expect(peakConcurrency(delivered('s'))).toBe(maxConcurrency);
  });
});

describe('order and time', () => {
  test('a failing message holds only its own key at its own endpoint, until it is dead-lettered', async () => {
    await start({ retry: { attempts: 3, initialMs: 10_000, factor: 1, maxMs: 10_000 } });
    await subscribe('one');
    await subscribe('two');
    answer('one', ({ id }) => ({ status: id === 'x1' ? 500 : 200 }));
    for (const id of ['x1', 'x2', 'y1', 'x3'])
      await post({ id, orderingKey: id[0], eventType: id === 'x2' ? 'b' : 'a' });
    await world.time.run(1000);
    expect(delivered('one').map(({ id }) => id)).toEqual(['y1']);
    expect(
      delivered('two')
        .map(({ id }) => id)
        .filter((id) => id !== 'y1'),
    ).toEqual(['x1', 'x2', 'x3']);
    await world.time.run(MINUTE_MS);
    expect(
      world.subscribers
        .at('one')
        .map(({ id }) => id)
        .filter((id) => id !== 'y1'),
    ).toEqual(['x1', 'x1', 'x1', 'x2', 'x3']);
  });

  test('deliverAt is kept to the millisecond, 30 days ahead', async () => {
    await start({ nodes: 1 });
    const deliverAt = world.time.now() + 30 * DAY_MS;
    await post({ id: 'm', url: 'http://r/', deliverAt });
    await world.time.run(1000);
    await world.time.finish(world.nodes[0].stop());
    await world.time.run(30 * DAY_MS - HOUR_MS);
    await world.time.finish(world.nodes[0].start());
    await world.time.run(2 * HOUR_MS);
    expect(world.subscribers.arrivals).toMatchObject([{ at: deliverAt }]);
  });
});

describe('pausing and ending', () => {
  const pauseType = (paused: boolean) =>
    world.time.finish(world.registry.eventTypes.update('a', (type) => ({ ...type, paused })));

  test('a paused type waits, retries too, while other types flow; a resume on another life frees it', async () => {
    await start({ nodes: 1 });
    await subscribe('s');
    answer('s', ({ id, attempt }) => ({ status: id === 'retried' && attempt === 1 ? 500 : 200 }));
    await post({ id: 'retried' });
    await world.time.run(1000);
    await pauseType(true);
    await post({ id: 'waits' }, { id: 'flows', eventType: 'b' });
    await world.time.run(HOUR_MS);
    expect(delivered('s').map(({ id }) => id)).toEqual(['flows']);
    await world.time.finish(world.nodes[0].stop());
    await pauseType(false);
    await world.time.finish(world.nodes[0].start());
    await world.time.run(1000);
    expect(
      delivered('s')
        .map(({ id, attempt }) => `${id} ${attempt}`)
        .sort(),
    ).toEqual(['flows 1', 'retried 2', 'waits 1']);
  });

  test('a 410 disables; what follows is dead-lettered, but what is scheduled waits', async () => {
    await start();
    await subscribe('s');
    answer('s', ({ id }) => ({ status: id === 'first' ? 410 : 200 }));
    await post({ id: 'first' });
    await world.time.run(500);
    await postMany(5);
    await post({ id: 'later', deliverAt: world.time.now() + MINUTE_MS });
    await world.time.run(1000);
    expect(reasons()).toEqual(['gone', ...range(5).map(() => 'disabled')]);
    await subscribe('s', { status: 'active' });
    await world.time.run(MINUTE_MS);
    expect(world.subscribers.arrivals.map(({ id }) => id)).toEqual(['first', 'later']);
  });

  test('a 410 from a URL that has been corrected meanwhile disables nothing', async () => {
    await start();
    await subscribe('s');
    answer('s', () => ({ status: 410, afterMs: 5000 }));
    await post({ id: 'm' });
    await world.time.run(1000);
    await subscribe('s', { url: 'http://moved/' });
    await world.time.run(10_000);
    expect([reasons(), world.registry.subscriptions.get('s').status]).toEqual([['gone'], 'active']);
  });

  test('deleting a paused subscription cancels all that waits, within a second', async () => {
    await start();
    await subscribe('s', { status: 'paused' });
    await postMany(300);
    await postMany(5, { orderingKey: 'k' }, 'ordered');
    await world.time.run(1000);
    await world.time.finish(world.registry.subscriptions.update('s', () => undefined));
    await world.time.run(1000);
    expect(ends().map(({ status }) => status)).toEqual(range(305).map(() => 'cancelled'));
    expect([world.subscribers.arrivals, world.broker.liveKeys('pending')]).toEqual([[], []]);
  });

  test('a cancel ends a delivery that is waiting for its turn, and frees its key', async () => {
    await start();
    await subscribe('s', { ratePerSecond: 0.1 });
    for (const id of ['one', 'two', 'three']) await post({ id, orderingKey: 'k' });
    await world.time.run(1000);
    const [{ key }] = routed('two').deliveries;
    world.toPending('s', encodeNote(key, 'n', { attempts: 0, dueAt: 0, end: 'cancelled' }));
    await world.time.run(1000);
    expect(ends().at(-1)).toMatchObject({ key, status: 'cancelled' });
    await world.time.run(MINUTE_MS);
    expect(delivered('s').map(({ id }) => id)).toEqual(['one', 'three']);
  });

  test('a late note revives nothing, and is cleared away', async () => {
    await start();
    await subscribe('s', { maxConcurrency: 1 });
    await post({ id: 'm' });
    await world.time.run(1000);
    world.toPending('s', encodeNote(routed('m').deliveries[0].key, 'n', { attempts: 1, dueAt: 0 }));
    await world.time.run(3 * MINUTE_MS);
    expect([world.subscribers.arrivals.length, world.broker.liveKeys('pending')]).toEqual([1, []]);
  });
});

describe('repeats and bad records', () => {
  test('a node with no index knows the last ten minutes at once, and soon the whole window', async () => {
    await start({ nodes: 1 });
    const url = 'http://r/';
    await postMany(9, { url }, 'old');
    await world.time.run(5 * HOUR_MS);
    await postMany(9, { url }, 'recent');
    await world.time.run(5 * MINUTE_MS);
    world.nodes[0].kill('lost');
    await postMany(9, { url }, 'recent');
    await world.time.finish(world.nodes[0].start());
    await world.time.run(MINUTE_MS);
    await postMany(9, { url }, 'old');
    await post({ id: 'old0', url, body: 'changed' });
    await world.time.run(20 * HOUR_MS);
    expect(delivered('r')).toHaveLength(18);
    expect(world.deadLetters()).toMatchObject([{ reason: 'id_conflict', body: 'changed' }]);
    await post({ id: 'old0', url });
    await world.time.run(1000);
    expect(delivered('r')).toHaveLength(19);
  });

  test.each(['events.a', 'ordered', 'pending'])(
    'an unreadable record in %s is dead-lettered, and stops nothing',
    async (topic) => {
      await start();
      const { length } = world.broker.topics.get(topic);
      const headers = { hookstream: '{"v":1}' };
      world.broker.write(
        topic,
        range(length).map((partition) => ({ partition, key: 'k', value: Buffer.from('junk'), headers })),
      );
      await post({ id: 'plain', url: 'http://r/' }, { id: 'ordered', url: 'http://r/', orderingKey: 'k' });
      await world.time.run(1000);
      expect(delivered('r')).toHaveLength(2);
      expect(world.deadLetters()).toMatchObject(
        range(length).map(() => ({ reason: 'unreadable', body: 'junk', origin: { topic } })),
      );
    },
  );
});

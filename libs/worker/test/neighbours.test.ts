import { describe, expect, test } from 'vitest';
import { MINUTE_MS } from '@hookstream/model';
import { answer, delivered, post, postMany, range, reasons, start, subscribe, world } from './simulation/scenario.js';
import { peakConcurrency, throttling } from './simulation/subscribers.js';

const SHORT = { attempts: 4, initialMs: 200, factor: 2, maxMs: 1000 };
const breaker = () => world.registry.endpoints.get('http://r');

/** From the post of one message to its arrival. */
async function delayOf(id: string, fields = {}) {
  const postedAt = world.time.now();
  const arrival = () => delivered('r').find((one) => one.id === id);
  await post({ id, ...fields });
  await world.time.run(5 * MINUTE_MS, () => arrival() !== undefined);
  return arrival()?.at - postedAt;
}

describe('a shared host', () => {
  test.each([
    ['fails', () => ({ status: 500 })],
    ['hangs', () => 'hang'],
    ['is slow', () => ({ status: 200, afterMs: 10_000 })],
    ['asks for a day off', () => ({ status: 429, retryAfterMs: 86_400_000 })],
  ])('a URL that %s delays no neighbour, at any time', async (_name, behaviour) => {
    await start();
    answer('r', ({ path }) => (path === '/bad' ? behaviour() : { status: 200 }));
    await postMany(300, { url: 'http://r/bad' });
    for (const afterMs of [0, 1500, 20_000, MINUTE_MS]) {
      await world.time.run(afterMs);
      expect(await delayOf(`new${afterMs}`, { url: 'http://r/good' })).toBeLessThan(50);
      expect(await delayOf(`parked${afterMs}`, { url: 'http://r/good', orderingKey: 'k' })).toBeLessThan(50);
    }
    expect(breaker()?.openedAt).toBeUndefined();
  });

  const TROUBLES = {
    fail: () => ({ status: 500 }),
    hang: () => 'hang',
    'are slow': () => ({ status: 200, afterMs: 10_000 }),
    'ask for a minute off': () => ({ status: 429, retryAfterMs: MINUTE_MS }),
  };

  test.each(Object.keys(TROUBLES).flatMap((name) => [25, 600].map((urls) => [urls, name])))(
    "%d URLs of one tenant that %s delay no other tenant's",
    async (urls, name) => {
      await start();
      answer('r', ({ path }) => (path.startsWith('/bad') ? TROUBLES[name]() : { status: 200 }));
      await post(...range(600).map((n) => ({ id: `m${n}`, tenant: 'bad', url: `http://r/bad/${n % urls}` })));
      for (const afterMs of [0, 1500, 20_000, MINUTE_MS]) {
        await world.time.run(afterMs);
        const good = { tenant: 'good', url: `http://r/good/${afterMs}` };
        expect(await delayOf(`new${afterMs}`, good)).toBeLessThan(50);
        expect(await delayOf(`parked${afterMs}`, { ...good, orderingKey: 'k' })).toBeLessThan(50);
      }
      answer('r', () => ({ status: 200 }));
      await world.time.run(90 * MINUTE_MS);
      expect([new Set(delivered('r').map(({ id }) => id)).size, reasons()]).toEqual([608, []]);
      expect([world.registry.endpoints.size, world.registry.urls.size]).toEqual([0, 0]);
    },
  );

  test("a tenant's hanging URLs whose deliveries fall due one by one delay no other tenant's", async () => {
    await start({ nodes: 1, endpointConcurrency: 8 });
    answer('r', ({ path }) => (path.startsWith('/bad') ? 'hang' : { status: 200 }));
    const from = world.time.now() + 1000;
    const bad = (n) => ({ id: `m${n}`, tenant: 'bad', url: `http://r/bad/${n}`, deliverAt: from + n * 100 });
    await post(...range(30).map(bad));
    await world.time.run(5000);
    expect(await delayOf('new', { tenant: 'good', url: 'http://r/good' })).toBeLessThan(50);
    expect(await delayOf('parked', { tenant: 'good', url: 'http://r/good', orderingKey: 'k' })).toBeLessThan(50);
  });

  test.each([25, 600])('a message need not wait for the backlog of a host that %d URLs have slowed', async (urls) => {
    await start();
    answer('r', ({ path }) => (path === '/good' ? { status: 200 } : { status: 429, retryAfterMs: MINUTE_MS }));
    await post(...range(600).map((index) => ({ id: `m${index}`, url: `http://r/${index % urls}` })));
    for (const afterMs of [1500, 20_000, MINUTE_MS]) {
      await world.time.run(afterMs);
      // Two of the host's holds.
      expect(await delayOf(`new${afterMs}`, { url: 'http://r/good' })).toBeLessThan(21_000);
    }
  });

  test.each([1, 12])('a host that fails for %d tenants is spared, though every message has its own path', async (n) => {
    await start({ nodes: 1 });
    answer('r', () => ({ status: 502 }));
    await post(...range(300).map((index) => ({ id: `m${index}`, tenant: `t${index % n}`, url: `http://r/${index}` })));
    await world.time.run(40_000);
    expect(breaker().openedAt).toBeDefined();
    const before = world.subscribers.arrivals.length;
    await world.time.run(2 * MINUTE_MS);
    // Each tenant has a breaker of its own there, and so its own probes.
    expect(world.subscribers.arrivals.length - before).toBeLessThan(8 * n);
  });

  test('a hanging URL whose deliveries fall due one by one delays no neighbour, and keeps to the cap', async () => {
    await start({ nodes: 1, endpointConcurrency: 8 });
    answer('r', ({ path }) => (path === '/bad' ? 'hang' : { status: 200 }));
    const from = world.time.now() + 1000;
    await post(...range(12).map((index) => ({ id: `m${index}`, url: 'http://r/bad', deliverAt: from + index * 100 })));
    await world.time.run(3000);
    expect(await delayOf('new', { url: 'http://r/good' })).toBeLessThan(50);
    expect(await delayOf('parked', { url: 'http://r/good', orderingKey: 'k' })).toBeLessThan(50);
    expect(peakConcurrency(world.subscribers.arrivals.filter(({ path }) => path === '/bad'))).toBe(8);
  });

  test('a failing URL has a breaker of its own, which shows on the origin only while nothing else answers', async () => {
    await start();
    answer('r', ({ path }) => ({ status: path === '/bad' ? 500 : 200 }));
    await postMany(300, { url: 'http://r/bad' });
    await world.time.run(1000);
    expect(breaker()).toMatchObject({ openedAt: expect.any(Number) });
    await post({ id: 'good', url: 'http://r/good' });
    const before = world.subscribers.arrivals.length;
    await world.time.run(15 * MINUTE_MS);
    expect(world.subscribers.arrivals.length - before).toBeLessThan(40);
    expect(breaker()).toBeUndefined();
    answer('r', () => ({ status: 200 }));
    await world.time.run(60 * MINUTE_MS);
    expect([delivered('r').length, world.registry.urls.size]).toEqual([301, 0]);
  });

  test.each([
    ['refuses connections', () => 'refuse'],
    ['answers 502', () => ({ status: 502 })],
    ['hangs', () => 'hang'],
  ])('a host that %s opens its breaker though every message has its own path', async (_name, behaviour) => {
    await start({ nodes: 1 });
    answer('r', behaviour);
    await post(...range(300).map((index) => ({ id: `m${index}`, url: `http://r/${index}` })));
    await world.time.run(40_000);
    expect(breaker().openedAt).toBeDefined();
    expect([...world.registry.urls.entries()]).toMatchObject([['http://r @', { openedAt: expect.any(Number) }]]);
    expect(peakConcurrency(world.subscribers.arrivals)).toBeLessThanOrEqual(64);
    const before = world.subscribers.arrivals.length;
    await world.time.run(2 * MINUTE_MS);
    expect(world.subscribers.arrivals.length - before).toBeLessThan(8);
  });

  test('URLs that are all busy take turns, within one cap', async () => {
    await start({ nodes: 1, endpointConcurrency: 8 });
    answer('r', () => ({ status: 200, afterMs: 200 }));
    await postMany(200, { url: 'http://r/many' }, 'many');
    await world.time.run(1500);
    await postMany(40, { url: 'http://r/few' }, 'few');
    await world.time.run(2400);
    expect(delivered('r').filter(({ path }) => path === '/few')).toHaveLength(40);
    expect(peakConcurrency(delivered('r').slice(-40))).toBeLessThanOrEqual(8);
  });

  test.each([
    ['answers', () => ({ status: 500 }), 0],
    ['is unreachable', () => 'refuse', 90],
  ])('what expires while the host %s', async (_name, behaviour, atLeastUntried) => {
    await start({ nodes: 1, retry: SHORT });
    answer('r', behaviour);
    await postMany(30, { url: 'http://r/bad' }, 'early');
    await world.time.run(500);
    await postMany(100, { url: 'http://r/bad' });
    await world.time.run(2 * MINUTE_MS);
    const untried = world.deadLetters().filter(({ attempts }) => attempts === 0).length;
    expect(reasons()).toHaveLength(130);
    expect(atLeastUntried === 0 ? untried === 0 : untried >= atLeastUntried).toBe(true);
  });
});

test('a sound message after 300 that crash the subscriber is among the next two probes', async () => {
  await start();
  await subscribe('r');
  answer('r', ({ id }) => ({ status: id === 'sound' ? 200 : 500 }));
  await postMany(30, {}, 'early');
  await world.time.run(500);
  await postMany(300);
  await world.time.run(MINUTE_MS);
  const before = world.subscribers.arrivals.length;
  await delayOf('sound');
  expect(world.subscribers.arrivals.slice(before, before + 2).map(({ id }) => id)).toContain('sound');
});

describe('a throttling receiver', () => {
  test.each([
    ['a subscription', 60, 5, 1000, true, () => undefined],
    ['a subscription', 100, 5, 2000, true, () => undefined],
    ['a subscription', 200, 10, 1000, false, () => undefined],
    ['a subscription', 1500, 100, 1000, true, () => undefined],
    ['a URL', 100, 5, 2000, true, () => 'http://r/hook'],
    ['a host', 100, 5, 1000, true, (index) => `http://r/${index}`],
    ["a tenant's host", 100, 5, 1000, true, (index) => `http://r/${index}`],
  ])('%s: %d messages, of which it takes %d in %d ms', async (name, count, limit, windowMs, tells, urlOf) => {
    const tenant = name.includes('tenant') ? 'acme' : undefined;
    await start({ retry: SHORT });
    await subscribe('r');
    answer('r', throttling(limit, windowMs, tells));
    const postedAt = world.time.now();
    await post(...range(count).map((index) => ({ id: `m${index}`, tenant, url: urlOf(index) })));
    await world.time.run(10 * MINUTE_MS);
    expect([delivered('r').length, reasons()]).toEqual([count, []]);
    const tookMs = delivered('r').at(-1).at - postedAt;
    const wasted = world.subscribers.at('r').filter(({ at, status }) => status === 429 && at > postedAt + 200);
    expect(tookMs).toBeLessThan(1.5 * (count / limit) * windowMs);
    expect(wasted.length).toBeLessThan(count / 5);
    expect([world.registry.endpoints.size, world.registry.urls.size]).toEqual([0, 0]);
  });

  test('no burst follows a hold', async () => {
    await start();
    await subscribe('r');
    answer('r', () =>
      world.subscribers.arrivals.length === 0 ? { status: 429, retryAfterMs: 5000 } : { status: 200 },
    );
    await post({ id: 'first' });
    await world.time.run(100);
    await postMany(500);
    await world.time.run(20_000);
    expect(delivered('r').filter(({ at }) => at < delivered('r')[0].at + 1000).length).toBeLessThan(4);
    expect(delivered('r')).toHaveLength(501);
  });

  test.each([1000, undefined])('one that only ever answers 429 ends in dead letters', async (retryAfterMs) => {
    await start({ retry: SHORT });
    answer('r', ({ path }) => (path === '/never' ? { status: 429, retryAfterMs } : { status: 200 }));
    await postMany(40, { url: 'http://r/never' });
    for (const index of range(45)) {
      await post({ id: `good${index}`, url: 'http://r/good' });
      await world.time.run(1000);
    }
    expect(world.deadLetters().map(({ lastStatus }) => lastStatus)).toEqual(range(40).map(() => 429));
  });

  test('ten subscriptions that ask for a second at a time write a handful of registry records', async () => {
    await start();
    for (const index of range(10)) {
      await subscribe(`s${index}`);
      answer(`s${index}`, () => ({ status: 429, retryAfterMs: 1000 }));
    }
    const records = () => world.broker.written.filter(({ topic, value }) => topic === 'registry' && value).length;
    const before = records();
    await postMany(30);
    await world.time.run(10_000);
    expect(records() - before).toBeLessThanOrEqual(20);
  });
});

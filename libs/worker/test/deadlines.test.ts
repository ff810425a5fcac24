import { describe, expect, test } from 'vitest';
import { DAY_MS, DEFAULT_RETRY, HOUR_MS, MINUTE_MS, retrySpanMs } from '@hookstream/model';
import { answer, delivered, post, postMany, range, reasons, start, subscribe, world } from './simulation/scenario.js';

/** Ten minutes in all. */
const retry = { attempts: 6, initialMs: 2 * MINUTE_MS, factor: 1, maxMs: 2 * MINUTE_MS };
const SPAN_MS = retrySpanMs(retry);
const update = (table, id, fields) =>
  world.time.finish(world.registry[table].update(id, (now) => ({ id, createdAt: 0, ...now, ...fields })));

const FAILURES = {
  '404': () => ({ status: 404 }),
  '500': () => ({ status: 500 }),
  '429': () => ({ status: 429 }),
  '429 that asks for three minutes': () => ({ status: 429, retryAfterMs: 3 * MINUTE_MS }),
  hang: () => 'hang',
  'refused connection': () => 'refuse',
};

describe('time in which a delivery cannot be tried is no outage', () => {
  const BREAKS = {
    "its tenant's pause": (paused) => update('tenants', 'acme', { paused, updatedAt: world.time.now() }),
    "its type's pause": (paused) => update('eventTypes', 'a', { paused, resumedAt: world.time.now() }),
    "its subscription's pause": (paused) => subscribe('s', { status: paused ? 'paused' : 'active' }),
    'a time with no worker': (isAway) => world.time.finish(world.nodes[0][isAway ? 'stop' : 'start']()),
  };

  test.each(Object.keys(BREAKS).flatMap((name) => ['500', 'refused connection'].map((failure) => [name, failure])))(
    '%s, behind a %s',
    async (name, failure) => {
      await start({ nodes: 1, retry });
      await subscribe('s', { tenant: 'acme' });
      answer('s', FAILURES[failure]);
      await postMany(25, { tenant: 'acme' }, 'early');
      await world.time.run(1000);
      await postMany(50, { tenant: 'acme' });
      await world.time.run(MINUTE_MS);
      await BREAKS[name](true);
      await world.time.run(3 * SPAN_MS);
      await BREAKS[name](false);
      await world.time.run(SPAN_MS / 2);
      expect(reasons()).toEqual([]);
      answer('s', () => ({ status: 200 }));
      await world.time.run(3 * MINUTE_MS);
      expect(delivered('s')).toHaveLength(75);
    },
  );

  test('nor is waiting for the rate of an endpoint that takes what it gets', async () => {
    await start({ nodes: 1, retry });
    await subscribe('s', { ratePerSecond: 0.1 });
    const downFrom = world.time.now() + 2 * SPAN_MS;
    answer('s', ({ at }) => (at > downFrom && at < downFrom + SPAN_MS / 2 ? 'refuse' : { status: 200 }));
    await postMany(200);
    await world.time.run(6 * SPAN_MS);
    expect([delivered('s').length, reasons()]).toEqual([200, []]);
  });
});

describe('every delivery ends about one retry span after it fell due', () => {
  test.each(Object.keys(FAILURES))('100 of one key behind a %s', async (failure) => {
    await start({ retry, timeoutMs: 1000 });
    await subscribe('s');
    answer('s', FAILURES[failure]);
    for (const index of range(100)) await post({ id: `m${index}`, orderingKey: 'k' });
    await world.time.run(0.75 * SPAN_MS);
    expect(reasons()).toEqual([]);
    await world.time.run(1.25 * SPAN_MS);
    expect(world.deadLetters().map(({ body }) => body)).toEqual(range(100).map((index) => `m${index}`));
  });

  test.each(['404', '500'])('60 of one key, each to a URL of its own, behind a %s', async (failure) => {
    await start({ retry });
    answer('r', FAILURES[failure]);
    for (const index of range(60)) await post({ id: `m${index}`, orderingKey: 'k', url: `http://r/${index}` });
    await world.time.run(1.5 * SPAN_MS);
    expect(reasons()).toHaveLength(60);
  });

  test('200 to a host that answers 502 at each of their URLs, and each is tried first', async () => {
    await start({ nodes: 1, retry, endpointConcurrency: 8 });
    answer('r', () => ({ status: 502 }));
    await post(...range(200).map((index) => ({ id: `m${index}`, url: `http://r/${index}` })));
    await world.time.run(1.3 * SPAN_MS);
    expect(world.deadLetters().filter(({ attempts }) => attempts > 0)).toHaveLength(200);
  });

  test('and each is tried first though every second probe hangs', async () => {
    await start({ nodes: 1, retry, endpointConcurrency: 8 });
    let requests = 0;
    answer('r', () => (++requests > 30 && requests % 2 === 0 ? 'hang' : { status: 502 }));
    await post(...range(200).map((index) => ({ id: `m${index}`, url: `http://r/${index}` })));
    await world.time.run(2 * SPAN_MS);
    expect(world.deadLetters().map(({ attempts }) => attempts > 0)).toEqual(range(200).map(() => true));
  });

  test('on the default schedule, 100 behind a 404 take days and not a year', async () => {
    await start({ nodes: 1 });
    answer('r', FAILURES[404]);
    for (const index of range(100)) await post({ id: `m${index}`, orderingKey: 'k', url: 'http://r/' });
    await world.time.run(1.2 * retrySpanMs(DEFAULT_RETRY) + DAY_MS / 2);
    expect(reasons()).toHaveLength(100);
  });

  test('those behind a message that alone is refused are sent when it is given up', async () => {
    await start({ retry });
    await subscribe('s');
    answer('s', ({ id }) => ({ status: id === 'm0' ? 404 : 200 }));
    for (const index of range(20)) await post({ id: `m${index}`, orderingKey: 'k' });
    await world.time.run(2 * SPAN_MS);
    expect([reasons(), delivered('s').length]).toEqual([['exhausted'], 19]);
  });

  test('one that joins its key late has a span of its own', async () => {
    await start({ retry });
    await subscribe('s');
    answer('s', FAILURES[404]);
    await post({ id: 'first', orderingKey: 'k' });
    await world.time.run(0.7 * SPAN_MS);
    await post({ id: 'late', orderingKey: 'k' });
    await world.time.run(0.95 * SPAN_MS);
    expect(reasons()).toEqual(['exhausted']);
    await world.time.run(0.45 * SPAN_MS);
    expect(reasons()).toHaveLength(2);
  });

  test('one that gets 429s while others pass', async () => {
    await start({ retry });
    await subscribe('s');
    answer('s', ({ id }) => ({ status: id === 'refused' ? 429 : 200 }));
    for (const index of range(160)) {
      await post({ id: index === 1 ? 'refused' : `m${index}` });
      await world.time.run(5000);
      if (index === 115) expect(reasons()).toEqual([]);
    }
    expect(world.deadLetters()).toMatchObject([{ body: 'refused', reason: 'expired', lastStatus: 429 }]);
    expect(delivered('s')).toHaveLength(159);
  });

  test('also when its owner changes every few minutes, and comes with no index', async () => {
    await start({ nodes: 1, retry });
    await subscribe('s');
    answer('s', FAILURES['refused connection']);
    await postMany(300);
    for (let minutes = 0; minutes < 15; minutes += 3) {
      await world.time.run(3 * MINUTE_MS);
      world.nodes[0].kill('lost');
      await world.time.finish(world.nodes[0].start());
    }
    expect(reasons()).toHaveLength(300);
  });

  test("a URL's outage expires nothing of its neighbours", async () => {
    await start({ nodes: 1, retry });
    answer('r', ({ path }) => (path === '/bad' ? 'hang' : { status: 200 }));
    await postMany(100, { url: 'http://r/bad' }, 'bad');
    await postMany(20, { url: 'http://r/good', deliverAt: world.time.now() + HOUR_MS / 4 });
    await world.time.run(HOUR_MS / 2);
    expect([reasons().length, delivered('r').length]).toEqual([100, 20]);
  });
});

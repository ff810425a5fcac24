import { describe, expect, test } from 'vitest';
import { DAY_MS, encodeNote, HOUR_MS, MINUTE_MS } from '@hookstream/model';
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

const ids = (host: string) => delivered(host).map(({ id }) => id);

describe('retry now', () => {
  test.each([
    ['its owner is running', false],
    ['every node is stopped', true],
  ])('a change of URL frees an ordered message that was told to wait a day, when %s', async (_name, isStopped) => {
    await start({ nodes: 1 });
    await subscribe('s');
    answer('s', () => ({ status: 429, retryAfterMs: DAY_MS }));
    for (const id of ['one', 'two']) await post({ id, orderingKey: 'k' });
    await post({ id: 'later', deliverAt: world.time.now() + HOUR_MS });
    await world.time.run(1000);
    if (isStopped) await world.time.finish(world.nodes[0].stop());
    await subscribe('s', { url: 'http://moved/', retryRound: 1 });
    if (isStopped) await world.time.finish(world.nodes[0].start());
    await world.time.run(2000);
    expect(ids('moved')).toEqual(['one', 'two']);
  });

  test('the old URL cannot hold the subscription with an answer that comes after the change', async () => {
    await start();
    await subscribe('s');
    answer('s', () => ({ status: 429, retryAfterMs: DAY_MS, afterMs: 3000 }));
    await post({ id: 'm' });
    await world.time.run(1000);
    await subscribe('s', { url: 'http://moved/', retryRound: 1 });
    await world.time.run(2500);
    expect(ids('moved')).toEqual(['m']);
  });

  test('each retry is brought forward once, also across a restart', async () => {
    await start({ nodes: 1, retry: { attempts: 9, initialMs: HOUR_MS, factor: 1, maxMs: HOUR_MS } });
    await subscribe('s');
    answer('s', () => ({ status: 400 }));
    await postMany(600);
    await world.time.run(2000);
    await subscribe('s', { retryRound: 1 });
    await world.time.run(2000);
    world.nodes[0].kill('lost');
    await world.time.finish(world.nodes[0].start());
    await world.time.run(MINUTE_MS);
    expect(world.subscribers.arrivals).toHaveLength(1200);
  });

  test('a note for one message lifts the hold on its URL', async () => {
    await start();
    answer('r', () => ({ status: 429, retryAfterMs: DAY_MS }));
    await postMany(3, { url: 'http://r/' });
    await world.time.run(MINUTE_MS);
    answer('r', () => ({ status: 200 }));
    const now = world.time.now();
    world.toPending(
      'http://r',
      encodeNote(routed('m1').deliveries[0].key, 'n', { attempts: 1, dueAt: now, hurriedAt: now }),
    );
    await world.time.run(MINUTE_MS);
    expect(ids('r')).toEqual(['m1']);
  });
});

test('a status in giveUpOn is a dead letter at once', async () => {
  await start();
  await subscribe('s', { retry: { giveUpOn: [400, 422] } });
  answer('s', ({ id, attempt }) => ({ status: attempt > 1 ? 200 : Number(id) }));
  await post({ id: '422' }, { id: '404' });
  await world.time.run(MINUTE_MS);
  expect(world.deadLetters()).toMatchObject([{ reason: 'refused', attempts: 1, lastStatus: 422 }]);
  expect(ids('s')).toEqual(['404']);
});

test('disableAfterMs disables what has had no success for so long, and nothing else', async () => {
  await start({ disableAfterMs: 10 * MINUTE_MS });
  for (const name of ['dead', 'flaky']) await subscribe(name);
  await subscribe('patient', { disableAfterMs: DAY_MS });
  for (const name of ['dead', 'patient']) answer(name, () => ({ status: 404 }));
  answer('flaky', ({ id }) => ({ status: id.endsWith('0') ? 200 : 404 }));
  const disabled = () => [...world.registry.subscriptions.values()].filter(({ status }) => status === 'disabled');
  for (const index of range(60)) {
    await post({ id: `m${index}` });
    await world.time.run(20_000);
    if (index === 28) expect(disabled()).toEqual([]);
  }
  expect(disabled().map(({ id }) => id)).toEqual(['dead']);
  expect(new Set(reasons())).toEqual(new Set(['disabled']));
});

test("disableAfterMs counts afresh after a tenant's pause", async () => {
  await start({ disableAfterMs: 10 * MINUTE_MS });
  await subscribe('s', { tenant: 'acme' });
  answer('s', () => ({ status: 404 }));
  const setPaused = (paused) => {
    const tenant = { id: 'acme', paused, createdAt: 0, updatedAt: world.time.now() };
    return world.time.finish(world.registry.tenants.update('acme', () => tenant));
  };
  await post({ id: 'm', tenant: 'acme' });
  await world.time.run(1000);
  await setPaused(true);
  await world.time.run(20 * MINUTE_MS);
  await setPaused(undefined);
  await world.time.run(9 * MINUTE_MS);
  expect(world.registry.subscriptions.get('s').status).toBe('active');
  await world.time.run(60 * MINUTE_MS);
  expect(world.registry.subscriptions.get('s').status).toBe('disabled');
});

test('only requests spend the rate', async () => {
  await start();
  await subscribe('s', { ratePerSecond: 1, filter: '199 60' });
  await postMany(200);
  await world.time.run(15_000);
  expect(ids('s')).toEqual(['m199']);
});

test('a breaker with nothing waiting is forgotten after an hour', async () => {
  await start({ retry: { attempts: 1, initialMs: 1, factor: 1, maxMs: 1 } });
  await subscribe('s');
  answer('s', () => ({ status: 500 }));
  await postMany(60);
  await world.time.run(50 * MINUTE_MS);
  expect(world.registry.endpoints.get('s').openedAt).toBeDefined();
  await world.time.run(15 * MINUTE_MS);
  expect(world.registry.endpoints.get('s')).toBeUndefined();
});

test.each([
  ['an open breaker', () => ({ status: 500 })],
  ['a hold', () => ({ status: 429, retryAfterMs: 20_000 })],
  ['a retry', () => ({ status: 404 })],
])('%s from a clock that was an hour ahead blocks nothing for long', async (_name, behaviour) => {
  await start({ nodes: 1 });
  await subscribe('s');
  answer('s', behaviour);
  await postMany(30, {}, 'early');
  await world.time.run(500);
  await postMany(30);
  await world.time.run(400);
  const { now } = world.time;
  world.time.now = () => now() - HOUR_MS;
  answer('s', () => ({ status: 200 }));
  await world.time.run(3 * MINUTE_MS);
  expect(delivered('s')).toHaveLength(60);
});

import { readFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { Backlogs } from '@hookstream/delivery';
import { decodeHeartbeat, HOUR_MS, KIB, MINUTE_MS } from '@hookstream/model';
import { generateMasterKey, Keyring } from '@hookstream/registry';
import { answer, delivered, post, postMany, range, reasons, start, subscribe, world } from './simulation/scenario.js';

const setTenant = (id, fields) =>
  world.registry.tenants.update(id, (now) => ({ id, createdAt: 0, ...now, ...fields, updatedAt: world.time.now() }));
const restart = async (index: 'kept' | 'lost') => {
  world.nodes[0].kill(index);
  await world.time.finish(world.nodes[0].start());
};
const outcomes = (wanted: string) => world.journal().filter(({ status }) => status === wanted);

describe('a large payload for many subscriptions', () => {
  const body = 'x'.repeat(64 * KIB);
  const names = range(60).map((index) => `s${index}`);
  const copies = () =>
    world.broker.written.filter(({ topic, value }) => topic === 'pending' && value?.length >= 64 * KIB);

  test.each([
    ['are paused', { status: 'paused' }, () => ({ status: 200 })],
    [
      'fail at different times',
      {},
      ({ attempt }) => ({ status: attempt > 1 ? 200 : 500, afterMs: world.time.between(1, 800) }),
    ],
    ['are slow', {}, () => ({ status: 200, afterMs: 3000 })],
  ])('that %s is parked once for a partition', async (_name, settings, behaviour) => {
    await start();
    await world.time.finish(Promise.all(names.map((name) => world.subscribe(name, settings))));
    for (const name of names) answer(name, behaviour);
    await post({ id: 'm', body });
    await world.time.run(2000);
    await world.time.finish(Promise.all(names.map((name) => world.subscribe(name, { status: 'active' }))));
    await world.time.run(5 * MINUTE_MS);
    expect(copies()).toHaveLength(world.topics.pending.partitions);
    expect(names.map((name) => delivered(name).map((arrival) => arrival.body === body))).toEqual(
      names.map(() => [true]),
    );
    expect(world.broker.liveKeys('pending')).toEqual([]);
  });

  test('outlives those that have it, and none of them gets it again from a compacted log', async () => {
    await start({ nodes: 1 });
    await world.time.finish(Promise.all(names.map((name) => world.subscribe(name, { status: 'paused' }))));
    await post({ id: 'm', body });
    await world.time.run(1000);
    const resume = (some) =>
      world.time.finish(Promise.all(some.map((name) => world.subscribe(name, { status: 'active' }))));
    await resume(names.slice(0, 50));
    await world.time.run(HOUR_MS);
    world.broker.compact('pending');
    for (const log of world.broker.topics.get('pending'))
      log.records = log.records.filter(({ value }) => value !== null);
    await restart('lost');
    await resume(names.slice(50));
    await world.time.run(5 * MINUTE_MS);
    expect(names.map((name) => delivered(name).length)).toEqual(names.map(() => 1));
    expect(world.broker.liveKeys('pending')).toEqual([]);
  });
});

test('pausing a tenant with a backlog behind a breaker touches each delivery once, and then none', async () => {
  await start({ nodes: 1 });
  await subscribe('s', { tenant: 'acme' });
  answer('s', () => ({ status: 500 }));
  await postMany(2000, { tenant: 'acme' });
  await world.time.run(10_000);
  const statement = Object.getPrototypeOf(world.nodes[0].disk.db.prepare('SELECT 1'));
  const spies = [vi.spyOn(statement, 'all'), vi.spyOn(statement, 'run')];
  const runsOf = (sql) =>
    spies.flatMap(({ mock }) => mock.contexts).filter(({ source }) => source.startsWith(sql)).length;
  await world.time.run(MINUTE_MS);
  // The choice of a probe is seen for as long as there are probes.
  expect(runsOf('SELECT id, url, attempts')).toBeGreaterThan(0);
  for (const spy of spies) spy.mockClear();
  await world.time.finish(setTenant('acme', { paused: true }));
  await world.time.run(10 * MINUTE_MS);
  expect([runsOf('SELECT id, url, attempts'), runsOf('UPDATE waiting')]).toEqual([0, 2000]);
  vi.restoreAllMocks();
});

test.each([100, 64 * KIB])(
  "a payload of %i bytes that waits no more cannot be read in the worker's files",
  async (bytes) => {
    await start({ nodes: 1 });
    await subscribe('s', { status: 'paused' });
    await postMany(200, { body: 'ann@example.com '.repeat(bytes / 16) });
    const { name } = world.nodes[0].disk.db;
    const isReadable = () => [name, `${name}-wal`].some((file) => readFileSync(file).includes('ann@example.com'));
    await world.time.run(MINUTE_MS);
    expect(isReadable()).toBe(true);
    await world.time.finish(world.registry.subscriptions.update('s', () => undefined));
    await world.time.run(2 * MINUTE_MS);
    expect(isReadable()).toBe(false);
  },
);

test('hosts cost no memory while their deliveries wait, and a bounded amount when all fall due', async () => {
  await start({ nodes: 1 });
  const owners = vi.spyOn(Backlogs.prototype, 'onDue');
  const inMemory = () =>
    [...new Set(owners.mock.contexts)]
      .flatMap(({ tenants }) => [...tenants.values()])
      .map(({ byEndpoint }) => byEndpoint.size);
  const deliverAt = world.time.now() + MINUTE_MS;
  for (const index of range(2500)) answer(`h${index}`, () => ({ status: 200, afterMs: 5000 }));
  await post(...range(2500).map((index) => ({ id: `m${index}`, tenant: 'many', url: `http://h${index}/`, deliverAt })));
  await post({ id: 'other', tenant: 'other', url: 'http://other/', deliverAt: deliverAt + 1000 });
  await world.time.run(30_000);
  expect(inMemory()).toEqual([]);
  await world.time.run(33_000);
  expect([Math.max(...inMemory()), delivered('other')[0].at]).toEqual([512, deliverAt + 1000]);
  await world.time.run(MINUTE_MS);
  expect([world.subscribers.arrivals.length, inMemory()]).toEqual([2501, []]);
  vi.restoreAllMocks();
});

test('each of a thousand URLs of one host gets its deliveries, whether they fall due together or were found at a start', async () => {
  await start({ nodes: 1 });
  answer('r', () => ({ status: 200, afterMs: 500 }));
  const deliverAt = world.time.now() + MINUTE_MS;
  await post(...range(2000).map((index) => ({ id: `m${index}`, url: `http://r/${index % 1000}`, deliverAt })));
  await world.time.run(MINUTE_MS + 4250);
  await world.time.finish(world.nodes[0].stop());
  await world.time.finish(world.nodes[0].start());
  await world.time.run(15_000);
  expect(new Set(delivered('r').map(({ id }) => id)).size).toBe(2000);
  expect(delivered('r')).toHaveLength(2000);
});

test.each([
  ['a deleted tenant', () => world.registry.tenants.end('acme', { deliveries: true })],
  ['a subscription that has moved to another', () => world.subscribe('s', { tenant: 'other' })],
])('what waits for %s is cancelled, though no worker saw that happen', async (_name, change) => {
  await start({ nodes: 1 });
  await subscribe('s', { tenant: 'acme' });
  await postMany(700, { tenant: 'acme', deliverAt: world.time.now() + 24 * HOUR_MS });
  await world.time.run(2000);
  world.nodes[0].kill('kept');
  await world.time.finish(change());
  await world.time.finish(world.nodes[0].start());
  await world.time.run(20_000);
  expect([outcomes('cancelled').length, world.broker.liveKeys('pending')]).toEqual([700, []]);
});

describe('limits.waiting', () => {
  const later = (count, name) =>
    post(
      ...range(count).map((index) => {
        return {
          id: `${name}${index}`,
          tenant: 'acme',
          url: `http://h${index % 20}/`,
          deliverAt: world.time.now() + HOUR_MS,
        };
      }),
    );

  test.each([1, 3])('counts each delivery once after a kill, and holds, on %d nodes', async (nodes) => {
    await start({ nodes, heartbeats: true });
    await world.time.finish(setTenant('acme', { limits: { waiting: 100 } }));
    await later(60, 'a');
    await world.time.run(7000);
    world.nodes[0].kill('lost');
    world.nodes[0].name = 'empty';
    await world.time.finish(world.nodes[0].start());
    await later(30, 'b');
    await world.time.run(30_000);
    expect(reasons()).toEqual([]);
    for (const index of range(15)) {
      await later(1, `c${index}.`);
      await world.time.run(4000);
    }
    expect(reasons()).toEqual(range(5).map(() => 'overflow'));
  });

  test('costs the heartbeats nothing while no count changes', async () => {
    await start({ heartbeats: true });
    const tenants = range(200).map((index) => `t${index}`);
    await world.time.finish(Promise.all(tenants.map((id) => setTenant(id, { limits: { waiting: 1 } }))));
    await post(
      ...tenants.map((tenant) => ({
        id: 'm',
        tenant,
        url: `http://${tenant}/`,
        deliverAt: world.time.now() + HOUR_MS,
      })),
    );
    await world.time.run(MINUTE_MS);
    const beats = world.broker.written.filter(({ topic }) => topic === 'heartbeats').map(decodeHeartbeat);
    expect(beats.flatMap((beat) => beat.tenants ?? [])).toHaveLength(200);
  });
});

test('a delivery whose secrets are under a missing master key waits, spends nothing, and is reported', async () => {
  await start({ nodes: 1 });
  const old = new Keyring(generateMasterKey());
  await post({ id: 'm', url: 'http://r/', sealed: old.seal(JSON.stringify({ headers: { a: 'b' } })) });
  await world.time.run(HOUR_MS);
  const [node] = world.nodes;
  expect(node.problems.all()).toMatchObject([{ kind: 'key_missing' }]);
  expect(world.journal().filter(({ attempt }) => attempt)).toEqual([]);
  vi.spyOn(world.registry.keyring, 'open').mockImplementation((sealed) => old.open(sealed));
  await world.time.run(3 * MINUTE_MS);
  vi.restoreAllMocks();
  expect([delivered('r').map(({ attempt }) => attempt), node.problems.all()]).toEqual([[1], []]);
});

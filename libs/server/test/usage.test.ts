import { expect, onTestFinished, test } from 'vitest';
import { World } from '@hookstream/worker/test/simulation/world';
import { DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, timeText } from '@hookstream/model';
import { REMEMBERED } from '@hookstream/usage/seen';
import { Front } from './model/front.js';

async function start({ admins = 1, ...settings } = {}) {
  const world = await World.start({ nodes: 1, ...settings });
  const { time } = world;
  const fronts = Array.from({ length: admins }, (_, place) => new Front(world, `admin${place}`));
  await time.finish(Promise.all(fronts.map((front) => front.start())));
  onTestFinished(async () => {
    for (const front of fronts) front.kill('lost');
    await world.close();
  });
  const must = async (method: string, path: string, body?: unknown, key?: string) => {
    const answer = await fronts[0].call(method, path, body, key);
    expect(answer.status, JSON.stringify(answer.body)).toBeLessThan(300);
    return answer.body;
  };
  return {
    world,
    time,
    fronts,
    must,
    subscribe: (host: string, more = {}) =>
      must('POST', '/v1/subscriptions', { url: `http://${host}/`, tenant: 'acme', eventTypes: ['*'], ...more }),
    async post(count: number, more = {}) {
      const message = { eventType: 'a', tenant: 'acme', payload: 'four', ...more };
      await must('POST', '/webhook/batch', { messages: Array.from({ length: count }, () => message) });
      await time.run(2 * SECOND_MS);
    },
    usage: async (query = '', key?: string) =>
      (await must('GET', `/v1/usage?since=2030-01&interval=month&${query}`, undefined, key)).data,
    async restart(between: () => unknown = () => undefined) {
      for (const front of fronts) front.kill('lost');
      await between();
      await time.finish(Promise.all(fronts.map((front) => front.start())));
      await time.run(15 * SECOND_MS);
    },
  };
}

test.each([1, 2])('all counts once while nodes die, freeze and lose their indexes: seed %d', async (seed) => {
  const { world, time, fronts } = await start({ seed, admins: 3, nodes: 2 });
  for (const host of ['one', 'two']) await time.finish(world.subscribe(host, { tenant: 'acme' }));
  world.subscribers.behaviours.set('two', ({ attempt }) => ({ status: attempt === 1 ? 404 : 200 }));
  world.broker.weather = { failure: 0.05, latencyMs: 20 };
  const stayUp = async (part: { start(): Promise<unknown> }) => {
    const { weather } = world.broker;
    world.broker.weather = {};
    await time.finish(part.start());
    world.broker.weather = weather;
  };
  for (let round = 0; round < 8; round++) {
    const posts = Array.from({ length: 10 }, (_, place) => world.post({ id: `${round}-${place}`, tenant: 'acme' }));
    await time.finish(Promise.all(posts));
    await time.run(time.between(60, 150));
    const worker = time.pick(world.nodes);
    worker.kill('lost');
    await time.run(time.between(0, 600));
    const counter = fronts.find(({ name }) => name === world.groups.get('journal').ownerOf(0)) ?? fronts[0];
    const freezes = time.chance(0.4);
    if (freezes) counter.freeze();
    else counter.kill(time.pick(['lost', 'kept']));
    await stayUp(worker);
    await time.run(15 * SECOND_MS);
    if (freezes) counter.thaw();
    else await stayUp(counter);
    world.broker.compact('usage');
  }
  world.broker.weather = {};
  await time.run(3 * MINUTE_MS);

  const journal = world.journal();
  expect(journal.filter(({ kind }) => kind === 'routed').length).toBeGreaterThan(80);
  const attempts = new Set(
    journal.flatMap((one) => (one.attempt ? `${one.key} ${one.attempt.number} ${one.attempt.at}` : [])),
  ).size;
  for (const front of fronts) {
    const { body } = await front.call('GET', '/v1/usage');
    expect(body.data).toMatchObject([{ messages: 80, bytes: 240, deliveries: 160, delivered: 160, dead: 0, attempts }]);
  }
});

test('figures outlast the journal, every index, and what they were about', async () => {
  const { world, time, must, subscribe, post, usage, restart } = await start({ retry: { attempts: 1 } });
  const { id } = await subscribe('one');
  world.subscribers.behaviours.set('one', () => ({ status: 404 }));
  await post(3);
  await post(1, { deliverAt: timeText(time.now() + 20 * DAY_MS) });
  await time.finish(world.nodes[0].stop());
  await restart(async () => {
    for (const partition of world.broker.topics.get('journal')) partition.records = [];
    await time.run(20 * DAY_MS);
  });
  world.subscribers.behaviours.clear();
  await time.finish(world.nodes[0].start());
  await time.run(15 * SECOND_MS);
  await must('POST', '/v1/dead-letters/replay', { subscriptionId: id });
  await time.run(5 * SECOND_MS);
  await must('DELETE', `/v1/subscriptions/${id}`);
  await restart();
  expect(await usage('groupBy=tenant')).toMatchObject([
    { period: '2030-01', tenant: 'acme', messages: 4, bytes: 24, deliveries: 4, delivered: 4, dead: 3, attempts: 7 },
  ]);
  const days = (await must('GET', '/v1/usage')).data;
  expect(days.map(({ period, messages, delivered }) => [period, messages, delivered])).toEqual([
    ['2030-01-01', 4, 0],
    ['2030-01-21', 0, 4],
  ]);
});

test('a resend and a backfill count a delivery only at an endpoint that never had the message', async () => {
  const usual = { ...REMEMBERED };
  onTestFinished(() => void Object.assign(REMEMBERED, usual));
  Object.assign(REMEMBERED, { subjects: 0, forMs: 0 });
  const { time, must, subscribe, post, usage } = await start();
  const since = timeText(time.now());
  const { id: first } = await subscribe('one');
  await post(1, { id: 'm' });
  // Each of these makes a step, by which the first run is forgotten.
  const forget = () => post(1, { tenant: 'other' }).then(() => post(1, { tenant: 'other' }));
  await forget();
  await must('POST', '/v1/messages/m/resend', {});
  const { id: second } = await subscribe('two');
  for (const id of [first, second, second]) {
    await forget();
    await must('POST', `/v1/subscriptions/${id}/backfill`, { since, missingOnly: false });
  }
  await forget();
  expect(await usage('tenant=acme')).toMatchObject([{ messages: 1, deliveries: 2, delivered: 2, attempts: 5 }]);
});

test('counting goes on at the right record after the offsets have shifted, or a log has lost its end', async () => {
  const { world, time, subscribe, post, usage, restart } = await start();
  await subscribe('one');
  await post(5);
  await restart(async () => {
    await time.finish(world.post({ id: 'uncounted', tenant: 'acme' }));
    await time.run(SECOND_MS);
    for (const partition of world.broker.topics.get('journal')) {
      partition.records = partition.records.map((record) => ({ ...record, offset: record.offset + 7 }));
      partition.end += 7;
    }
  });
  expect(await usage()).toMatchObject([{ messages: 6, delivered: 6 }]);

  const before = time.now();
  await post(2);
  world.broker.loseTail({ topic: 'usage', partition: 0 }, before);
  await time.run(5 * SECOND_MS);
  expect(await usage()).toMatchObject([{ messages: 8, delivered: 8 }]);

  for (const partition of [0, 1, 2]) world.broker.loseTail({ topic: 'journal', partition }, before);
  for (let times = 0; times < 4; times++) await post(1);
  expect(await usage()).toMatchObject([{ messages: 12, delivered: 12, attempts: 12 }]);
});

test("a tenant sees neither another's usage, nor what is internal, nor an earlier holder's of its id", async () => {
  const { must, fronts, subscribe, post, usage } = await start();
  await post(1, { tenant: 'other' });
  for (const count of [2, 3]) {
    await subscribe('one');
    await post(count);
    await must('DELETE', '/v1/tenants/acme');
  }
  await subscribe('one');
  await subscribe('audit', { internal: true });
  await must('PUT', '/v1/event-types/secret', { internal: true });
  await post(4);
  await post(1, { eventType: 'secret' });

  const { key } = await must('POST', '/v1/api-keys', { name: 'acme', scope: 'read', tenant: 'acme' });
  const own = { period: '2030-01', tenant: 'acme', messages: 4, deliveries: 4, delivered: 4, attempts: 4 };
  for (const query of ['', 'groupBy=tenant', 'groupBy=eventType']) expect(await usage(query, key)).toMatchObject([own]);
  expect((await fronts[0].call('GET', '/v1/usage?tenant=other', undefined, key)).status).toBe(403);

  const deletedAt = expect.stringMatching(/^2030/);
  const all = [
    { tenant: 'acme', deletedAt, messages: 2, delivered: 2 },
    { tenant: 'acme', deletedAt, messages: 3, delivered: 3 },
    { tenant: 'acme', messages: 5, deliveries: 9 },
  ];
  expect(await usage('tenant=acme')).toMatchObject(all);
  const byTenant = await usage('groupBy=tenant');
  expect(byTenant).toMatchObject([...all, { tenant: 'other', messages: 1, deliveries: 0 }]);
  expect(byTenant[2]).not.toHaveProperty('deletedAt');
});

test("the first attempt's delay leaves out a schedule, a pause and an outage, and not a time with no worker", async () => {
  const { world, time, must, subscribe, post, usage } = await start();
  const excused = ['scheduled', 'paused', 'tenant', 'type', 'down', 'hanging', 'ordered', 'limited'];
  const ids: Record<string, string> = {};
  for (const name of [...excused, 'ours'])
    ids[name] = (await subscribe(name, { tenant: name, ratePerSecond: name === 'limited' ? 0.1 : undefined })).id;
  await must('PUT', '/v1/event-types/held', {});
  const pausable = [`subscriptions/${ids.paused}`, 'tenants/tenant', 'event-types/held'];
  for (const path of pausable) await must('POST', `/v1/${path}/pause`);
  for (const host of ['down', 'ordered']) world.subscribers.behaviours.set(host, () => ({ status: 500 }));
  world.subscribers.behaviours.set('hanging', () => 'hang');
  const own = {
    scheduled: { deliverAt: timeText(time.now() + 5 * MINUTE_MS) },
    type: { eventType: 'held' },
    ordered: { orderingKey: 'k' },
  };
  for (const tenant of [...excused, 'down']) await post(tenant === 'hanging' ? 200 : 25, { tenant, ...own[tenant] });
  await time.run(10 * MINUTE_MS);
  world.subscribers.behaviours.clear();
  for (const path of pausable) await must('POST', `/v1/${path}/resume`);
  await time.run(HOUR_MS);
  await time.finish(world.nodes[0].stop());
  await post(1, { tenant: 'ours' });
  await time.run(MINUTE_MS);
  await time.finish(world.nodes[0].start());
  await time.run(5 * SECOND_MS);

  const rows = await usage('groupBy=tenant');
  expect(rows.map(({ messages, delivered }) => messages - delivered)).toEqual(Array(9).fill(0));
  const late = rows.filter(({ firstAttemptMs }) => (firstAttemptMs.p99 ?? Infinity) > SECOND_MS);
  expect(late.map(({ tenant, firstAttemptMs }) => [tenant, Math.round(firstAttemptMs.p50 / MINUTE_MS)])).toEqual([
    ['ours', 1],
  ]);
});

test('an answer says how far it is counted, and a count that cannot be written is a problem', async () => {
  const { world, time, fronts, must, post } = await start();
  await post(1);
  const refusal = (topic: string) => topic === 'usage' && 'denied';
  world.broker.refusals.add(refusal);
  const refusedAt = time.now();
  await post(1);
  await time.run(MINUTE_MS);
  const behind = await must('GET', '/v1/usage');
  expect(behind.data).toMatchObject([{ messages: 1 }]);
  expect(Date.parse(behind.countedUntil ?? '1970')).toBeLessThan(refusedAt);
  expect(fronts[0].problems.all()).toMatchObject([{ kind: 'usage_failing' }]);

  world.broker.refusals.delete(refusal);
  await time.run(15 * SECOND_MS);
  const askedAt = timeText(time.now());
  expect(await must('GET', '/v1/usage')).toMatchObject({ data: [{ messages: 2 }], countedUntil: askedAt });
  expect(fronts[0].problems.all()).toEqual([]);
  const ends = world.broker.topics.get('journal').map(({ end }) => end);
  expect(ends.map((_, partition) => world.groups.get('journal').commits.get(partition) ?? 0)).toEqual(ends);
});

test.each([
  ['since=2030-13', 'since'],
  ['until=2030-02-30', 'until'],
  ['since=2030-02&until=2030-01', 'since'],
  ['interval=week', 'interval'],
  ['cursor=e30', 'cursor'],
])('%s is refused', async (query, field) => {
  const { fronts } = await start();
  const { status, body } = await fronts[0].call('GET', `/v1/usage?${query}`);
  expect([status, body.error.message]).toEqual([400, expect.stringContaining(field)]);
});

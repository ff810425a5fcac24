import { Puller } from '@hookstream/worker/test/simulation/puller';
import { DEFAULT_RETRY, retrySpanMs, timeText } from '@hookstream/model';
import { describe, expect, it } from 'vitest';
import { AFTER_MS, start } from './fixture.js';

const ONCE = { attempts: 1 };

async function failing(settings = {}, options = {}) {
  const run = await start(options);
  await run.listen('ops');
  await run.subscribe('shop', { tenant: 'acme', ...settings });
  run.answer('shop', 401);
  await run.post('m0', { tenant: 'acme' });
  const counts = (host = 'ops') => ['failing', 'recovered'].map((type) => run.heard(host, `endpoint.${type}`).length);
  return { ...run, counts };
}

describe('an incident', () => {
  it('opens after one 401 and a quarter of an hour, closes once, and is told to the operator and its tenant alone', async () => {
    const run = await failing();
    await Promise.all([
      run.world.subscribe('own', { eventTypes: ['hookstream.*'], tenant: 'acme' }),
      run.listen('rival', 'rival'),
    ]);
    await run.minutes(14.8);
    expect(run.counts()).toEqual([0, 0]);
    await run.minutes(0.4);
    const [event] = run.heard('ops', 'endpoint.failing');
    const since = Date.parse(event.items[0].failingSince);
    expect(since - run.world.subscribers.at('shop')[0].at).toBeLessThan(50);
    const about = {
      subscriptionId: 'shop',
      tenant: 'acme',
      url: 'http://shop/',
      incidentId: expect.stringMatching(/^inc_/),
    };
    const givesUpAt = timeText(since + retrySpanMs(DEFAULT_RETRY));
    expect(event).toMatchObject({
      count: 1,
      items: [{ ...about, lastStatus: 401, givesUpAt, at: timeText(since + AFTER_MS) }],
    });

    run.answer('shop', 200);
    await run.minutes(60);
    const { incidentId } = event.items[0];
    expect(run.heard('own', 'endpoint.recovered')).toMatchObject([{ items: [{ ...about, incidentId }] }]);
    expect([run.counts(), run.counts('own'), run.counts('rival')]).toEqual([
      [1, 1],
      [1, 1],
      [0, 0],
    ]);
  });

  it('opens though nothing is left to retry, and a later failure makes a second', async () => {
    const run = await failing({ retry: ONCE });
    for (const [index, status] of [200, 404].entries()) {
      await run.minutes(16);
      run.answer('shop', status);
      await run.post(`n${index}`, { tenant: 'acme' });
    }
    await run.minutes(16);
    expect(run.counts()).toEqual([2, 1]);
    expect(new Set(run.heard('ops', 'endpoint.failing').map(({ items }) => items[0].incidentId)).size).toBe(2);
  });

  it('does not open while some messages get through, in whichever partitions the journal has them', async () => {
    const run = await failing({ retry: ONCE });
    run.givers[0].kill();
    for (let n = 1; n <= 21; n++) {
      run.answer('shop', n % 3 === 0 ? 200 : 500);
      await run.post(`m${n}`, { tenant: 'acme' });
      await run.minutes(n % 2 === 0 ? 4 : 0.01);
    }
    await run.startGiver();
    await run.minutes(20);
    expect(run.counts()).toEqual([0, 0]);
  });

  it('is one for an endpoint that flaps', async () => {
    const run = await failing({ retry: ONCE });
    let n = 0;
    for (const downMinutes of [20, 14, 30, 3, 16]) {
      await run.minutes(downMinutes);
      for (const status of [200, 500]) {
        run.answer('shop', status);
        await run.post(`f${n++}`, { tenant: 'acme' });
        await run.minutes(2);
      }
    }
    expect(run.counts()).toEqual([1, 0]);
    run.answer('shop', 200);
    await run.post('last', { tenant: 'acme' });
    await run.minutes(16);
    expect(run.counts()).toEqual([1, 1]);
  });

  it('is told even if it came and went while no node gave notices', async () => {
    const run = await failing();
    run.givers[0].kill();
    await run.minutes(20);
    run.answer('shop', 200);
    await run.minutes(60);
    await run.startGiver();
    await run.minutes(1);
    expect(run.counts()).toEqual([1, 1]);
  });

  it.each([
    ['is paused', (run) => run.subscribe('shop', { status: 'paused' })],
    ['is deleted', (run) => run.time.finish(run.world.registry.subscriptions.update('shop', () => undefined))],
    ['goes to another tenant', (run) => run.subscribe('shop', { tenant: 'other', movedAt: run.time.now() })],
  ])('does not open for a subscription that %s meanwhile', async (_, change) => {
    const run = await failing();
    await run.minutes(2);
    await change(run);
    await run.minutes(20);
    expect(run.counts()).toEqual([0, 0]);
  });

  it("of an internal subscription or a message's own URL is kept from the tenant", async () => {
    const run = await failing({ internal: true });
    await run.listen('own', 'acme');
    await run.time.finish(run.setRecipients('acme', { 'a@acme.test': 'active' }));
    run.answer('direct', 404);
    await run.post('m1', { tenant: 'acme', url: 'http://direct/secret-path' });
    await run.minutes(18);
    expect(run.heard('ops', 'endpoint.failing').map(({ items }) => items[0].url)).toEqual([
      'http://shop/',
      'http://direct',
    ]);
    expect([run.counts('own'), run.mails]).toEqual([[0, 0], []]);
  });

  it('opens for a subscription that takes batches', async () => {
    const run = await failing({ batch: { maxMessages: 10, maxBytes: 10_000, maxWaitMs: 1000 } });
    await run.minutes(16);
    run.answer('shop', 200);
    await run.minutes(60);
    expect(run.world.subscribers.at('shop').every(({ batch }) => batch)).toBe(true);
    expect(run.counts()).toEqual([1, 1]);
  });
});

describe('a pull subscription', () => {
  const PULL = { kind: 'pull', url: undefined };
  const pull = ({ world }) => new Puller(world, 'shop', { nodes: () => world.nodes, urlOf: () => 'http://shop/' });

  it.each([
    ['nobody polls', false, 'Nobody has asked for its events'],
    ['refuses all', true, 'Your program refused the event'],
  ])('that %s has an incident like any other', async (_, isPolled, cause) => {
    const run = await failing(PULL);
    await run.time.finish(run.setRecipients('acme', { 'a@acme.test': 'active' }));
    const puller = isPolled ? pull(run) : undefined;
    await run.minutes(22);
    puller?.stop();
    expect(run.counts()).toEqual([1, 0]);
    expect(run.mails).toMatchObject([{ text: expect.stringMatching(`Endpoint: shop\n.*\nLast error: ${cause}`) }]);
    run.answer('shop', 200);
    pull(run);
    await run.post('m1', { tenant: 'acme' });
    await run.minutes(17);
    expect([run.counts(), run.mails.length]).toEqual([[1, 1], 2]);
  });

  it('that ends by itself has none', async () => {
    const run = await failing({ ...PULL, deleteAfterIdleMs: 4 * AFTER_MS });
    await run.minutes(22);
    expect(run.counts()).toEqual([0, 0]);
  });
});

describe('alerts', () => {
  it('give a storm an event a minute, and are prompt again after it', async () => {
    const run = await start({ retry: { ...DEFAULT_RETRY, ...ONCE } });
    await run.subscribe('ops', { eventTypes: ['hookstream.delivery.dead'] });
    const kill = (n) => (run.answer(`h${n}`, 404), run.post(`m${n}`, { url: `http://h${n}/` }));
    for (let n = 0; n < 180; n++) await kill(n).then(() => run.time.run(700));
    await run.minutes(3);
    const events = run.heard('ops', 'delivery.dead');
    expect(events.reduce((sum, { count }) => sum + count, 0)).toBe(180);
    expect(events).toHaveLength(4);
    expect([events[2].items.length, events[2].unlisted]).toEqual([50, events[2].count - 50]);
    await kill(180);
    await run.time.run(2500);
    expect(run.heard('ops', 'delivery.dead')).toHaveLength(5);
  });

  it('raise no other when they fail', async () => {
    const run = await failing({ retry: ONCE }, { retry: { ...DEFAULT_RETRY, attempts: 3 } });
    run.answer('ops', 500);
    await run.minutes(60);
    const told = run.world.subscribers.at('ops').map(({ body }) => JSON.parse(body));
    expect(new Set(told.map(({ type, items }) => `${type} ${items[0].endpoint}`))).toEqual(
      new Set(['hookstream.delivery.dead shop', 'hookstream.endpoint.failing shop']),
    );
    expect(told).toHaveLength(2 * 3);
  });

  it("end a flapping breaker's events with its true state", async () => {
    const run = await start();
    await run.listen('ops');
    await run.subscribe('shop');
    for (const field of ['openedAt', 'recoveredAt', 'openedAt', 'recoveredAt', 'openedAt']) {
      await run.time.finish(run.world.registry.endpoints.update('shop', () => ({ [field]: run.time.now() })));
      await run.time.run(2000);
    }
    await run.minutes(2);
    expect(run.world.subscribers.at('ops').map(({ body }) => JSON.parse(body).type.split('.').at(-1))).toEqual([
      'down',
      'up',
      'down',
    ]);
  });

  it('tell of a breaker and a status that change back at once', async () => {
    const run = await start();
    await run.listen('ops');
    await run.subscribe('shop');
    for (const field of ['openedAt', 'recoveredAt'])
      await run.time.finish(run.world.registry.endpoints.update('shop', () => ({ [field]: run.time.now() })));
    for (const status of ['disabled', 'active']) await run.subscribe('shop', { status });
    await run.minutes(1);
    const counts = ['endpoint.down', 'endpoint.up', 'subscription.disabled'].map(
      (type) => run.heard('ops', type).length,
    );
    expect(counts).toEqual([0, 1, 1]);
  });

  it('do not call an endpoint up because its breaker was forgotten', async () => {
    const run = await failing({ retry: ONCE });
    run.answer('shop', 503);
    for (let n = 1; n <= 20; n++) await run.post(`m${n}`, { tenant: 'acme' });
    await run.minutes(70);
    expect(run.world.registry.endpoints.get('shop')).toBeUndefined();
    expect([run.heard('ops', 'endpoint.down').length, run.heard('ops', 'endpoint.up').length]).toEqual([1, 0]);
  });

  it("tell the next holder of a tenant's id nothing that was gathered before the deletion", async () => {
    const run = await failing({ retry: ONCE });
    await run.listen('own', 'acme');
    await run.time.run(3000);
    await run.post('before', { tenant: 'acme' });
    await run.time.run(1000);
    await run.time.finish(run.world.registry.tenants.end('acme', { deliveries: true }));
    await run.minutes(2);
    await run.post('after', { tenant: 'acme' });
    await run.minutes(2);
    const ids = (host) => run.heard(host, 'delivery.dead').map(({ items }) => items[0].messageId);
    expect(ids('ops')).toContain('before');
    expect(ids('own').filter((id) => id !== 'm0')).toEqual(['after']);
  });
});

it.each([1, 3, 4])(
  'every notice comes once, though nodes are killed or frozen at their writes (seed %i)',
  async (seed) => {
    const run = await start({ seed, givers: 2, retry: { ...DEFAULT_RETRY, attempts: 2 } });
    const { time, givers, world } = run;
    await run.listen('ops');
    const hosts = ['a', 'b', 'c', 'gone'];
    for (const host of hosts) {
      await run.subscribe(host, { tenant: host });
      await time.finish(run.setRecipients(host, { [`ops@${host}.test`]: 'active' }));
    }
    let faults = 0;
    async function suffer(minutes: number) {
      for (let step = 0; step < minutes * 3; step++) {
        for (const [index, giver] of givers.entries()) {
          giver.clock.thaw();
          if (giver.clock.state === 'dead') givers[index] = await run.startGiver();
          const { clock, kill } = givers[index];
          clock.onEffect = () => {
            if (!time.chance(0.04)) return;
            faults++;
            if (time.chance(0.7)) return kill();
            clock.state = 'frozen';
            world.heartbeat();
          };
        }
        await time.run(20_000);
      }
    }
    for (const host of hosts) run.answer(host, host === 'gone' ? 410 : 401);
    for (let n = 0; n < 12; n++) await run.post(`m${n}`, { tenant: hosts[n % 4] }).then(() => suffer(0.3));
    await suffer(22);
    for (const host of hosts) await (run.answer(host, 200), run.post(`well-${host}`, { tenant: host }));
    await suffer(22);
    for (const { kill } of givers) kill();
    await run.startGiver();
    await run.minutes(20);

    const endpointsOf = (type) =>
      run
        .heard('ops', type)
        .flatMap(({ items }) => items.map(({ endpoint }) => endpoint))
        .sort();
    expect(faults).toBeGreaterThan(5);
    expect(endpointsOf('endpoint.failing')).toEqual(['a', 'b', 'c']);
    expect(endpointsOf('endpoint.recovered')).toEqual(['a', 'b', 'c']);
    expect(endpointsOf('subscription.disabled')).toEqual(['gone']);
    expect(run.heard('ops', 'delivery.dead').reduce((sum, { count }) => sum + count, 0)).toBe(
      world.deadLetters().length,
    );
    expect(world.deadLetters().filter(({ reason }) => reason === 'id_conflict')).toEqual([]);
    // A mail that was on its way at a kill is sent again, under its id.
    const mails = [...new Map(run.mails.map((mail) => [mail.id, mail])).values()];
    const subjectsFor = (host) => mails.filter(({ to }) => to === `ops@${host}.test`).map(({ subject }) => subject);
    for (const host of ['a', 'b', 'c'])
      expect(subjectsFor(host)).toEqual([
        expect.stringContaining('is failing'),
        expect.stringContaining('is working again'),
      ]);
    expect(subjectsFor('gone')).toEqual([expect.stringContaining('has been disabled')]);
    expect(world.errors).toEqual([]);
  },
);

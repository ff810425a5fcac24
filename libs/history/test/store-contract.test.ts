import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { HOUR_MS, KIB, LIMITS, MINUTE_MS, summaryOf, timeText } from '@hookstream/model';
import { startClickHouse, testStoreKinds, until } from '@hookstream/testkit';
import { ALL_TOPICS, messageCursorOf } from '../src/index.js';
import { floorTo } from '../src/tables/stats-buckets.js';
import { deliveryOf, journal, message, outcome, routed, testIndex } from './entries.js';
import { startCluster } from './fixture.js';

const START = floorTo(Date.now() - HOUR_MS, HOUR_MS);
const hour = { since: START, until: START + HOUR_MS, intervalMs: MINUTE_MS };
const range = (count) => Array.from({ length: count }, (_, number) => number);
const at = (number, fields = {}) => message(number, { acceptedAt: START + number, ...fields });
const idsOf = (found) => found.map(({ summary }) => summary.id);
const ownerHiding = (eventTypes, subscriptions) => ({ tenant: 'acme', hidden: { eventTypes, subscriptions } });
const unrouted = (one) => ({ kind: 'routed', message: summaryOf(one), deliveries: [] });

/** Messages with every mix of fields, and deliveries that end in every way, some of them twice. */
function randomEntries(seed) {
  const maybe = (...values) => fc.constantFrom(undefined, ...values);
  const end = fc.constantFrom('pending', 'delivered', 'delivered', 'dead', 'cancelled', 'filtered');
  const run = fc.record({
    to: fc.constantFrom('sub_a', 'sub_b'),
    run: fc.constantFrom('0', '0', 'r1'),
    ends: fc.array(end, { maxLength: 3 }),
  });
  const plan = fc.record({
    eventType: fc.constantFrom('order.created', 'order.paid'),
    tenant: maybe('acme'),
    source: maybe('shop'),
    tags: maybe(['x'], ['x', 'y']),
    url: maybe(undefined, undefined, 'http://a.test/x'),
    runs: fc.array(run, { maxLength: 3 }),
  });
  let tick = 0;
  return fc.sample(plan, { seed, numRuns: 150 }).flatMap(({ runs, ...fields }, number) => {
    const one = at(number, { ...fields, acceptedAt: START + Math.floor(number / 3) * 5000 });
    if (runs.length === 0) return [unrouted(one)];
    return runs.flatMap(({ to, run, ends }) => {
      const delivery = deliveryOf(one, one.url ?? to, run);
      const timing = () => ({ at: one.acceptedAt + ((++tick * 7919) % 200_000), durationMs: tick % 300 });
      const stored = { topic: 'events', partition: number % 3, offset: number };
      return [
        routed(delivery, 'http://a.test/x', stored),
        ...ends.map((end, place) => outcome(delivery, end, { number: place + 1, ...timing() })),
      ];
    });
  });
}

describe.each(testStoreKinds())('the %s store', (kind) => {
  let clickHouse;
  beforeAll(async () => void (clickHouse = kind === 'clickhouse' ? await startClickHouse() : undefined));
  afterAll(() => clickHouse?.close());

  /** Each write is a transaction, or an insert, of its own. */
  async function historyWith(...writes) {
    const cluster = await startCluster();
    const { history } = await cluster.node({ clickHouse: clickHouse?.settings() });
    for (const [place, entries] of writes.entries()) {
      await cluster.append(cluster.topics.journal, [{ ...journal(...entries), partition: place % 3 }]);
      await until(() => history.index.catchUp(ALL_TOPICS));
    }
    return history;
  }

  async function storeWith(...writes) {
    const { store } = await historyWith(...writes);
    return { ...store, messages: async (...args) => store.records(await store.places(...args), { depth: 'replies' }) };
  }

  it('names one message by its ref, and lists every message that has an id', async () => {
    const shared = (number, fields) => at(number, { id: 'order-77', webhookId: 'order-77_paid', ...fields });
    const [toA, toB] = [shared(1, { url: 'http://a.test/' }), shared(2, { url: 'http://b.test/' })];
    const shipped = shared(3, { eventType: 'order.shipped', tenant: 'acme', webhookId: 'order-77_shipped' });
    // Its sender chose, as its id, what is the record id of another.
    const lookalike = at(4, { id: toA.recordId, webhookId: `${toA.recordId}_paid` });
    const runs = [toA, toB, shipped, lookalike].map((one) => deliveryOf(one, one.url));
    const ends = runs.map((run, place) => outcome(run, place === 0 ? 'dead' : 'delivered'));
    const { store, messages, deliveries } = await historyWith([...runs.map((run) => routed(run)), ...ends]);
    const refsOf = async (list, filter) => (await list.list(filter, undefined, 9)).data.map(({ ref }) => ref);
    const [, ofShipped, ofB, ofA] = await refsOf(messages, {});

    expect((await store.message(ofA, {})).row.recordId).toBe(toA.recordId);
    expect((await store.message(ofB, {})).row.recordId).toBe(toB.recordId);
    expect(await store.message(ofA, { tenant: 'acme' })).toBeUndefined();
    for (const [filter, refs] of [
      [{ messageId: 'order-77' }, [ofShipped, ofB, ofA]],
      [{ messageId: 'order-77', status: 'dead' }, [ofA]],
      [{ messageId: 'order-77', tenant: 'acme' }, [ofShipped]],
      [{ messageId: 'order-77_paid' }, [ofB, ofA]],
      [{ messageId: ofB }, [ofB]],
      [{ messageId: 'order-7' }, []],
      [{ messageId: "ref~' OR 1" }, []],
      [{ recordIds: [toA.recordId, shipped.recordId] }, [ofShipped, ofA]],
    ]) {
      expect(await refsOf(messages, filter), JSON.stringify(filter)).toEqual(refs);
      expect(await refsOf(deliveries, filter), JSON.stringify(filter)).toEqual(refs);
    }
  });

  it('gives a message its deliveries, each with its own outcome, and counts them once', async () => {
    const [one, lost] = [at(1, { tags: ['order:1'], tenant: 'acme' }), at(2)];
    const [a, b, c] = ['sub_a', 'sub_b', 'sub_c'].map((to) => deliveryOf(one, to));
    const ends = [
      outcome(a, 'pending', { response: 'x'.repeat(300) }),
      outcome(a, 'delivered', { number: 2, at: START + 70_000 }),
      outcome(b, 'dead'),
      outcome(c, 'filtered'),
      outcome(deliveryOf(at(3)), 'filtered'),
    ];
    const routes = [...[a, b, c].map((delivery) => routed(delivery)), unrouted(lost)];
    const store = await storeWith(ends, routes, [...routes, ...ends]);

    const { summary } = await store.message(one.webhookId, {});
    expect(summary).toMatchObject({ id: 'm1', tags: ['order:1'], status: 'dead', acceptedAt: timeText(START + 1) });
    expect(summary.deliveries).toMatchObject([
      { endpoint: 'sub_b', status: 'dead', reason: 'exhausted' },
      { endpoint: 'sub_a', status: 'delivered', attempts: [{ response: 'x'.repeat(300) }, { statusCode: 200 }] },
    ]);
    expect(await store.message('m1', { tenant: 'other' })).toBeUndefined();
    expect(await store.message('m3', {})).toBeUndefined();
    const hiding = (...eventTypes) => ({ hidden: { eventTypes, subscriptions: [] } });
    expect(await store.message('m1', hiding(one.eventType))).toBeUndefined();
    for (const [filter, ids] of [
      [{}, ['m2', 'm1']],
      [{ status: 'unrouted' }, ['m2']],
      [{ deliveryStatus: 'any' }, ['m1']],
      [{ tag: 'order:1', subscriptionId: 'sub_a', deliveryStatus: 'delivered' }, ['m1']],
      [{ subscriptionId: 'sub_a', deliveryStatus: 'dead' }, []],
      [{ subscriptionId: 'sub_c' }, []],
      [{ tag: 'order:' }, []],
      [hiding(one.eventType), []],
      [hiding(), ['m2', 'm1']],
    ]) {
      expect(idsOf(await store.messages(filter, undefined, 10)), JSON.stringify(filter)).toEqual(ids);
    }
    const { totals, buckets } = await store.stats({ ...hour, scope: 'all' });
    expect(totals).toMatchObject({ accepted: 2, delivered: 1, dead: 1, attempts: 3, failedAttempts: 2 });
    expect(buckets.slice(0, 2)).toMatchObject([{ dead: 1, delivered: 0 }, { delivered: 1 }]);
    expect((await store.endpoints()).get('sub_a')).toMatchObject({ successAt: START + 70_000, statusCode: 500 });
  });

  it('leaves out what was accepted until its tenant or its type was deleted', async () => {
    const all = range(6).map((n) => at(n, { tenant: 'acme', eventType: n % 2 ? 'odd' : 'even', tags: ['x'] }));
    const store = await storeWith(all.map((one) => routed(deliveryOf(one), 'http://a.test/x')));
    const cutoffs = { tenant: START + 1, eventTypes: [['even', START + 4]] };
    const hidden = { eventTypes: [], subscriptions: [], cutoffs };
    for (const filter of [{ tenant: 'acme' }, { tag: 'x' }, { subscriptionId: 'sub_a' }, { status: 'pending' }]) {
      expect(idsOf(await store.messages({ ...filter, hidden }, undefined, 10))).toEqual(['m5', 'm3']);
    }
    const found = await Promise.all(all.map(({ id }) => store.message(id, { hidden })));
    expect(idsOf(found.filter(Boolean))).toEqual(['m3', 'm5']);
    const backfill = { ...hour, tenant: 'acme', eventTypes: ['odd', 'even'], cutoffs };
    expect(await store.countBackfill(backfill)).toBe(2);
    expect(await store.backfill(backfill, undefined, 10)).toMatchObject([{ recordId: all[3].recordId }, {}]);
  });

  it('answers as if it had read each entry once and in order', async () => {
    const entries = randomEntries(18);
    const reference = testIndex();
    reference.feed('journal', [journal(...entries)], Date.now());
    const [shuffled] = fc.sample(fc.shuffledSubarray([...entries, ...entries], { minLength: 2 * entries.length }), {
      seed: 3,
      numRuns: 1,
    });
    const size = Math.ceil(shuffled.length / 3);
    const store = await storeWith(...range(3).map((part) => shuffled.slice(part * size, (part + 1) * size)));

    const shown = (found) => found.map(({ summary, keys }) => ({ summary, keys }));
    const after = messageCursorOf(reference.messages({}, undefined, 20).at(-1).row);
    const statuses = ['pending', 'delivered', 'dead', 'cancelled'];
    for (const filter of [
      {},
      ...[...statuses, 'unrouted'].map((status) => ({ status })),
      ...[...statuses, 'any'].map((deliveryStatus) => ({ deliveryStatus, subscriptionId: 'sub_a' })),
      { endpoint: 'http://a.test', status: 'delivered' },
      { tag: 'y', tenant: 'acme', eventType: 'order.paid', since: START + 20_000, until: START + 200_000 },
    ]) {
      const expected = shown(reference.messages(filter, after, 200));
      expect(expected.length).toBeGreaterThan(0);
      expect(shown(await store.messages(filter, after, 200)), JSON.stringify(filter)).toEqual(expected);
    }
    expect(await store.places({ tag: 'x' }, after, 9)).toEqual(reference.places({ tag: 'x' }, after, 9));
    for (const more of [{}, { tenant: 'acme', sources: ['shop'] }, { tag: 'x' }]) {
      const filter = { ...hour, eventTypes: ['order.paid'], ...more };
      const [first] = reference.backfill(filter, undefined, 1).map(messageCursorOf);
      expect(await store.countBackfill(filter)).toBe(reference.countBackfill(filter));
      expect(await store.backfill(filter, first, 5)).toEqual(reference.backfill(filter, first, 5));
    }
    for (const request of [
      { ...hour, scope: 'all', groupBy: 'endpoint' },
      {
        ...hour,
        scope: 'eventType',
        names: ['order.paid'],
        since: START + 2 * MINUTE_MS,
        until: START + 3 * MINUTE_MS,
      },
      { ...hour, scope: 'endpoint', names: ['sub_a'], since: START + 5 * MINUTE_MS },
      { ...hour, scope: 'endpoint', names: [], intervalMs: HOUR_MS },
      { ...hour, scope: 'endpoint', groupBy: 'endpoint', owner: ownerHiding([], []) },
      {
        ...hour,
        scope: 'endpoint',
        owner: ownerHiding(['order.paid'], ['sub_b']),
        since: START + MINUTE_MS,
        intervalMs: HOUR_MS,
      },
    ]) {
      expect(await store.stats(request), JSON.stringify(request)).toEqual(reference.stats(request));
    }
    const some = new Map([...reference.endpoints()].filter(([endpoint]) => endpoint === 'sub_b'));
    expect([await store.endpoints({ names: ['sub_b', 'sub_x'] }), some.size]).toEqual([some, 1]);
    expect(await store.endpoints()).toEqual(reference.endpoints());
  });

  it('counts only the minutes asked for, however wide the buckets, and only the tenant asked for', async () => {
    const all = [0, 10, 20, 20].map((minute, n) =>
      at(n, { acceptedAt: START + minute * MINUTE_MS, tenant: n < 3 ? 'acme' : 'acme2' }),
    );
    const history = await historyWith(all.map((one) => routed(deliveryOf(one))));
    const [since, until] = [START + 5 * MINUTE_MS, START + 15 * MINUTE_MS];
    for (const more of [{}, { tenant: 'acme' }]) {
      const stats = await history.stats({ since, until, intervalMs: 24 * HOUR_MS, ...more });
      expect(stats).toMatchObject({ since: timeText(since), until: timeText(until), totals: { accepted: 1 } });
    }
    expect((await history.stats({ since, tenant: 'acme' })).totals.accepted).toBe(2);
    const hidden = { eventTypes: [], subscriptions: [], cutoffs: { tenant: until, eventTypes: [] } };
    expect((await history.stats({ since, tenant: 'acme', hidden })).totals.accepted).toBe(1);
  });

  it('finds a rare status far down, with no gap between pages', async () => {
    const all = range(1200).map((number) => deliveryOf(at(number, { acceptedAt: START + Math.floor(number / 7) })));
    const waiting = [1199, 701, 700, 699, 0];
    const ends = all.filter((_, number) => !waiting.includes(number)).map((one) => outcome(one, 'delivered'));
    const store = await storeWith([...all.map((one) => routed(one)), ...ends]);
    const first = await store.messages({ status: 'pending' }, undefined, 4);
    const rest = await store.messages({ status: 'pending' }, messageCursorOf(first.at(-1).row), 4);
    expect(idsOf([...first, ...rest])).toEqual(waiting.map((number) => `m${number}`));
  });

  it('fills each page when messages have many deliveries and share their milliseconds', async () => {
    const entries = range(24).flatMap((number) => {
      const one = at(number, { tenant: 'acme', acceptedAt: START + Math.floor(number / 2) });
      const deliveries = range(7).map((to) => deliveryOf(one, `sub_${to}`));
      const ends = number % 4 === 0 ? [] : [outcome(deliveries[0], 'filtered')];
      return [...deliveries.map((delivery) => routed(delivery)), ...ends];
    });
    const store = await storeWith(entries);
    for (const [filter, every] of [
      [{ tenant: 'acme' }, 1],
      [{ subscriptionId: 'sub_0' }, 4],
    ]) {
      const numbers = range(24).filter((number) => number % every === 0);
      const ids = numbers.reverse().map((number) => `m${number}`);
      const first = await store.messages(filter, undefined, 5);
      const second = await store.messages(filter, messageCursorOf(first.at(-1).row), 5);
      expect([idsOf(first), idsOf(second)]).toEqual([ids.slice(0, 5), ids.slice(5, 10)]);
    }
  });

  describe('in bytes', () => {
    const bytesOf = (answer) => Buffer.byteLength(JSON.stringify(answer));
    async function walk(list, filter) {
      const pages = [await list.list(filter, undefined, 200)];
      while (pages.at(-1).next) pages.push(await list.list(filter, pages.at(-1).next, 200));
      for (const { data } of pages) expect(bytesOf(data)).toBeLessThan(LIMITS.pageBytes + 2 * KIB);
      return pages;
    }
    const fannedOut = (one, count, url, endsOf) => {
      const all = range(count).map((to) => deliveryOf(one, `sub_${to}`));
      return [
        { ...routed(all[0]), deliveries: all.flatMap((each) => routed(each, url).deliveries) },
        ...all.flatMap(endsOf),
      ];
    };

    it('ends a page early when messages have 1,000 subscriptions, and reads no more than it shows', async () => {
      const end = (delivery, to) => outcome(delivery, to === 7 ? 'dead' : 'delivered');
      const { store, messages, deliveries } = await historyWith(
        ...range(6).map((number) => fannedOut(at(number, { tenant: 'acme' }), 1000, 'http://a.test/hooks', end)),
      );
      const places = await store.places({}, undefined, 200);
      expect([places.length, (await store.records(places, { depth: 'attempts' })).length]).toEqual([6, 5]);
      const pages = await walk(messages, { tenant: 'acme' });
      const listed = pages.flatMap(({ data }) => data).map((one) => [one.id, one.deliveries.length, one.totals]);
      expect(listed).toEqual(range(6).map((number) => [`m${5 - number}`, 1000, undefined]));
      expect(await walk(deliveries, { tenant: 'acme', subscriptionId: 'sub_7' })).toMatchObject([
        { data: { length: 6 } },
      ]);
      const dead = (await walk(deliveries, { tenant: 'acme', status: 'dead' })).flatMap(({ data }) => data);
      expect(dead.map(({ messageId, endpoint }) => [messageId, endpoint])).toEqual(listed.map(([id]) => [id, 'sub_7']));
    });

    it('cuts one huge message, counts all of it, and gives each part when it is asked for', async () => {
      const response = `\0${'é'.repeat(1500)}`;
      const ends = (delivery, to) =>
        range(12).map((n) =>
          outcome(delivery, n < 11 ? 'pending' : to === 99 ? 'dead' : 'delivered', {
            number: n + 1,
            at: START + n,
            response: n % 4 === 3 ? response : undefined,
          }),
        );
      const { messages, deliveries } = await historyWith(
        fannedOut(at(1), 200, `http://a.test/${'x'.repeat(8000)}`, ends),
      );
      const totals = { deliveries: 200, attempts: 2400, endpoints: 200, reached: 199 };
      const [
        whole,
        [
          {
            data: [listed],
          },
        ],
      ] = [await messages.get('m1', {}), await walk(messages, {})];
      expect(bytesOf(whole)).toBeLessThan(LIMITS.pageBytes + 2 * KIB);
      for (const [shown, reply] of [
        [whole, response.slice(0, 200)],
        [listed, undefined],
      ]) {
        const dead = shown.deliveries.find(({ status }) => status === 'dead');
        expect([shown.status, shown.totals, dead.earlierAttempts]).toEqual(['dead', totals, 2]);
        expect(dead.attempts.map(({ number }) => number)).toEqual(range(10).map((n) => n + 3));
        expect(dead.attempts.at(-1).response).toBe(reply);
      }
      const rows = (await walk(deliveries, {})).flatMap(({ data }) => data);
      expect([rows.length, new Set(rows.map(({ id }) => id)).size]).toEqual([200, 200]);
      expect(new Set(rows.map(({ attempts, lastResponse }) => attempts + lastResponse))).toEqual(
        new Set([12 + response.slice(0, 200)]),
      );
      const own = await messages.get('m1', {}, 'sub_5');
      expect(own).toMatchObject({ status: 'dead', deliveries: [{ endpoint: 'sub_5', attempts: { length: 12 } }] });
      expect([own.totals, own.deliveries[0].attempts.at(-1).response]).toEqual([undefined, response]);
      expect((await messages.get('m1', {}, 'sub_x')).deliveries).toEqual([]);
    });
  });

  it("takes users' text for text", async () => {
    const texts = ["'; DROP TABLE x; --", '\\', '\\N', '{p0:String}', "['a','b']", 'NULL', '%_ é注文🙂'];
    const all = texts.map((text, number) => deliveryOf(at(number, { tenant: text, source: text, tags: [text] })));
    const ends = all.map((one) =>
      outcome(one, 'dead', { response: `\0\n\t${one.message.tenant}`, error: 'cut \ud83d' }),
    );
    const store = await storeWith([...all.map((one) => routed(one)), ...ends]);
    for (const text of texts) {
      const [found, ...others] = await store.messages({ tag: text, tenant: text }, [START + 9, text], 9);
      expect([found.summary.tags, others]).toEqual([[text], []]);
      expect((await store.message(found.summary.id, {})).summary.deliveries[0].attempts[0].response).toBe(
        `\0\n\t${text}`,
      );
      expect(await store.message(text, {})).toBeUndefined();
      expect(await store.countBackfill({ ...hour, tenant: text, eventTypes: ['order.created'], sources: [text] })).toBe(
        1,
      );
    }
  });
});

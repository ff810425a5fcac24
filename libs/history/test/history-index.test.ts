import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import {
  bodyKeyOf,
  DAY_MS,
  deadLetterIdOf,
  encodeBody,
  encodeNote,
  encodeResolution,
  encodeState,
  HOUR_MS,
  KIB,
  MIB,
  MINUTE_MS,
  silentLogger,
  timeText,
} from '@hookstream/model';
import { tempDir } from '@hookstream/testkit';
import { deadLetter, deliveryOf, journal, message, NOW, outcome, routed, testIndex } from './entries.js';
import { messageCursorOf } from '../src/store.js';
import { floorTo } from '../src/tables/stats-buckets.js';
import { deadLetterCursorOf } from '../src/tables/dead-letters.js';

const hour = { since: floorTo(NOW, HOUR_MS), until: floorTo(NOW, HOUR_MS) + HOUR_MS, intervalMs: MINUTE_MS };
const body = (delivery, dueAt = NOW) => encodeBody(delivery, Buffer.from('{}'), { attempts: 0, dueAt });
const removed = (key) => ({ key, value: null });
const range = (count) => Array.from({ length: count }, (_, number) => number);

describe('the journal', () => {
  const [fanned, mended, dropped] = [message(1), message(2, { url: 'http://a.test/x' }), message(3)];
  const [a, b, c] = ['sub_a', 'sub_b', 'sub_c'].map((to) => deliveryOf(fanned, to));
  const [wrong, corrected] = [deliveryOf(mended), deliveryOf(mended, 'http://b.test/x', 'r1')];
  const late = deliveryOf(dropped);
  const entries = [
    ...[a, b, c, wrong, corrected, late].map((delivery) => routed(delivery)),
    outcome(a, 'pending', { response: 'busy' }),
    outcome(a, 'delivered', { number: 2, at: NOW + 70_000 }),
    outcome(a, 'cancelled', { at: NOW + 69_000 }),
    outcome(b, 'pending'),
    outcome(b, 'pending', { number: 2, at: NOW + 6000 }),
    outcome(c, 'filtered'),
    outcome(wrong, 'dead'),
    outcome(corrected, 'delivered', { at: NOW + 9000 }),
    outcome(late, 'filtered'),
  ];
  const everything = (index) => ({
    messages: ['m1', 'm2', 'm3'].map((id) => index.message(id, {}).summary),
    bySubscription: ['sub_a', 'sub_b', 'sub_c'].map((subscriptionId) => index.ids({ subscriptionId })),
    stats: index.stats({ ...hour, scope: 'all' }),
    byEndpoint: ['sub_a', 'sub_c', 'http://a.test'].map((name) =>
      index.stats({ ...hour, scope: 'endpoint', names: [name] }),
    ),
    endpoints: index.endpoints(),
  });
  const inOrder = testIndex();
  inOrder.feed('journal', [journal(...entries)]);
  const expected = everything(inOrder);

  it('gives each message its deliveries, their attempts and a status', () => {
    const [first, second, third] = expected.messages;
    expect(first.status).toBe('pending');
    expect(first.deliveries).toMatchObject([
      {
        subscriptionId: 'sub_a',
        status: 'delivered',
        attempts: [{ statusCode: 500, response: 'busy' }, { number: 2 }],
      },
      { subscriptionId: 'sub_b', status: 'pending', nextAttemptAt: timeText(NOW + 11_000) },
    ]);
    expect(second.status).toBe('delivered');
    expect(second.deliveries).toMatchObject([
      { status: 'dead', reason: 'exhausted', deadLetterId: deadLetterIdOf(wrong.key), redelivery: false },
      { status: 'delivered', redelivery: true },
    ]);
    expect(third).toMatchObject({ status: 'unrouted', deliveries: [] });
    expect(expected.bySubscription).toEqual([['m1'], ['m1'], []]);
    expect(expected.stats.totals).toMatchObject({
      accepted: 3,
      delivered: 2,
      dead: 1,
      cancelled: 0,
      attempts: 6,
      failedAttempts: 4,
    });
    expect(expected.endpoints.get('sub_a')).toMatchObject({
      successAt: NOW + 70_000,
      statusCode: 500,
      response: 'busy',
    });
  });

  it('comes to the same whatever the order, the repeats and the transactions', () => {
    const shuffled = fc.shuffledSubarray([...entries, ...entries], { minLength: entries.length * 2 });
    const property = fc.property(shuffled, fc.integer({ min: 1, max: 8 }), (order, size) => {
      const index = testIndex();
      for (let start = 0; start < order.length; start += size)
        index.feed('journal', [journal(...order.slice(start, start + size))]);
      expect(everything(index)).toEqual(expected);
      index.close();
    });
    fc.assert(property, { seed: 6, numRuns: 60 });
  });

  it('hides outcomes until their message comes, and passes over a record that it cannot read', () => {
    const logger = { ...silentLogger, warn: vi.fn() };
    const index = testIndex({}, logger);
    index.feed('journal', [{ key: null, value: Buffer.from('rubbish') }, journal(outcome(a, 'delivered'))]);
    expect(index.ids()).toEqual([]);
    index.feed('journal', [journal(routed(a))]);
    expect(index.ids({ status: 'delivered' })).toEqual(['m1']);
    expect(logger.warn).toHaveBeenCalledOnce();
  });

  it('finds the newest of an id, or the one that a webhook-id, type or tenant names', () => {
    const index = testIndex();
    const all = [{}, { tenant: 'acme' }, { eventType: 'order.paid' }].map((fields, at) =>
      message(at, { id: 'a_42', ...fields }),
    );
    index.feed('journal', [journal(...all.map((one) => routed(deliveryOf(one))))]);
    const found = (id, choice = {}) => index.message(id, choice)?.row.recordId;
    expect(found('a_42')).toBe(all[2].recordId);
    expect(found('a_42', { tenant: 'acme' })).toBe(all[1].recordId);
    expect(found(all[0].webhookId)).toBe(all[0].recordId);
    expect([found('a_42_0'), found('a'), found(all[0].webhookId, { tenant: 'acme' })]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });

  it.each([{}, { subscriptionId: 'sub_a' }])('pages through one millisecond with no gap or repeat, by %j', (filter) => {
    const index = testIndex();
    const all = range(25).map((number) => message(number, { acceptedAt: NOW + Math.floor(number / 10) }));
    index.feed('journal', [
      journal(...all.flatMap((one) => ['0', 'r1'].map((run) => routed(deliveryOf(one, 'sub_a', run))))),
    ]);
    const seen = [];
    for (
      let page, after;
      (page = index.messages(filter, after, 4)).length > 0;
      after = messageCursorOf(page.at(-1).row)
    ) {
      seen.push(...page.map(({ summary }) => summary.id));
    }
    expect(seen).toEqual(all.map(({ id }) => id).reverse());
    expect(index.ids({ ...filter, since: NOW + 1, until: NOW + 2 })).toEqual(seen.slice(5, 15));
  });

  it('gives percentiles to within 5%, the same by the minute and by the hour', () => {
    const index = testIndex();
    const all = range(1000).map((number) => deliveryOf(message(number, { acceptedAt: NOW })));
    const ends = all.map((one, number) => outcome(one, 'delivered', { at: NOW + number * 100, durationMs: number }));
    index.feed('journal', [journal(...all.map((one) => routed(one)), ...ends)]);
    const { totals, buckets, groups } = index.stats({ ...hour, scope: 'all', groupBy: 'endpoint' });
    for (const [name, share] of Object.entries({ p50: 0.5, p95: 0.95, p99: 0.99 })) {
      expect(Math.abs(totals.durationMs[name] / (share * 1000) - 1)).toBeLessThan(0.05);
      expect(Math.abs(totals.latencyMs[name] / (share * 100_000) - 1)).toBeLessThan(0.05);
    }
    expect(buckets.slice(29, 34).map(({ delivered }) => delivered)).toEqual([0, 300, 600, 100, 0]);
    expect(groups).toEqual([{ name: 'sub_a', ...totals }]);
    expect(index.stats({ ...hour, intervalMs: HOUR_MS, scope: 'eventType' }).totals).toEqual(totals);
  });
});

describe('waiting deliveries', () => {
  const [one, two] = [deliveryOf(message(1)), deliveryOf(message(2))];

  it('folds marks and bodies in any order, and shows a message that the journal has forgotten', () => {
    const index = testIndex();
    index.feed('pending', [encodeState(one.key, { attempts: 3, dueAt: NOW + 9000 })]);
    expect(index.totals().backlog).toBe(0);
    index.feed('pending', [body(one), body(two)]);
    expect(index.endpoints().get('sub_a')).toEqual({
      backlog: 2,
      waitingSince: NOW + 1,
      oldest: expect.objectContaining({ key: one.key }),
    });
    expect(index.message('m1', {}).summary.deliveries).toMatchObject([{ nextAttemptAt: timeText(NOW + 9000) }]);

    const note = encodeNote(one.key, 'n', { attempts: 0, dueAt: 0, end: 'cancelled' });
    index.feed('pending', [note, removed(note.key), removed(bodyKeyOf(two.key))]);
    expect(index.totals().backlog).toBe(0);
    expect(index.message('m1', {}).waiting).toMatchObject([{ attempts: 3, ended: 'cancelled' }]);
  });

  it.each([
    ['is kept after a short absence', { start: 0, end: 1, awayMs: HOUR_MS, kept: 1 }],
    ['is wiped after half the life of a tombstone', { start: 0, end: 1, awayMs: 13 * HOUR_MS, kept: 0 }],
    ['is wiped when its checkpoint is past the end', { start: 0, end: 0, awayMs: 0, kept: 0 }],
    ['is wiped when its checkpoint is below the start', { start: 5, end: 9, awayMs: 0, kept: 0 }],
  ])('the mirror %s', (_name, { start, end, awayMs, kept }) => {
    const index = testIndex();
    index.feed('pending', [body(one)]);
    index.sweep(NOW, [], NOW);
    expect(index.resume({ kind: 'pending', topic: 'pending', partition: 0 }, start, end, NOW + awayMs)).toBe(
      kept || start,
    );
    expect(index.totals().backlog).toBe(kept);
  });
});

describe('groups of dead letters', () => {
  it("keep sources apart, and an endpoint's types together", () => {
    const index = testIndex();
    const [orders, users] = ['hookstream.source.orders', 'hookstream.source.users'];
    const ofSources = [orders, orders, users].map((eventType, number) =>
      deadLetter(deliveryOf(message(number)), { eventType, reason: 'rejected', delivery: undefined, url: undefined }),
    );
    const ofEndpoint = ['a', 'b', 'c'].map((eventType, number) =>
      deadLetter(deliveryOf(message(10 + number, { eventType }))),
    );
    index.feed('letters', [...ofSources, ...ofEndpoint]);
    expect(index.groupLetters({ state: 'open' }).data).toMatchObject([
      { endpoint: 'sub_a', eventType: undefined, count: 3 },
      { endpoint: undefined, eventType: orders, count: 2 },
      { endpoint: undefined, eventType: users, count: 1 },
    ]);
  });
});

describe('dead letters', () => {
  const deliveries = range(6).map((number) => deliveryOf(message(number), number < 4 ? 'sub_a' : 'sub_b'));
  const ids = deliveries.map(({ key }) => deadLetterIdOf(key));
  const listed = (index, filter, paging = {}) => index.letters(filter, { order: 'oldest', limit: 100, ...paging });

  it('are resolved whichever comes first, and a copy opens none again', () => {
    const index = testIndex();
    const resolve = (state, ...places) => encodeResolution({ ids: places.map((place) => ids[place]), state, at: NOW });
    index.feed('resolutions', [resolve('replayed', 0), resolve('discarded', 0, 1, 2)]);
    index.feed(
      'letters',
      deliveries.map((one) => deadLetter(one)),
    );
    index.feed('resolutions', [resolve('replayed', 2, 3)]);
    index.feed(
      'letters',
      deliveries.map((one) => deadLetter(one)),
    );
    const states = listed(index, { state: 'all' }).map(({ state }) => state);
    expect(states).toEqual(['replayed', 'discarded', 'replayed', 'replayed', 'open', 'open']);
    expect(index.groupLetters({ state: 'all' })).toMatchObject({
      total: 6,
      data: [{ endpoint: 'sub_a', count: 4, oldestAt: timeText(NOW + 100), newest: { id: ids[3] } }, { count: 2 }],
    });
  });

  it('that died in one millisecond are walked in the order of their messages', () => {
    const index = testIndex();
    const ordered = deliveries.map((one, offset) =>
      deadLetter({ ...one, sequence: { epoch: 1, offset } }, { at: NOW }),
    );
    index.feed('letters', ordered.toReversed());
    const first = listed(index, { state: 'open' }, { limit: 2 });
    const rest = listed(index, { state: 'open' }, { after: deadLetterCursorOf(first[1]) });
    expect([...first, ...rest].map(({ id }) => id)).toEqual(ids);
  });

  it('go when their topic lets them go', () => {
    const index = testIndex();
    index.feed(
      'letters',
      deliveries.map((one) => deadLetter(one)),
    );
    index.sweep(NOW + 90 * DAY_MS, [{ topic: 'letters', partition: 0, offset: 4 }], NOW);
    expect(listed(index, { state: 'open' }).map(({ id }) => id)).toEqual(ids.slice(4));
  });
});

describe('eviction', () => {
  const delivered = (number, tenant?) => {
    const delivery = deliveryOf(message(number, { tenant }));
    return [routed(delivery), outcome(delivery, 'delivered', { response: 'x'.repeat(500) })];
  };

  it('by age spares a message that waits, or was resent lately', () => {
    const index = testIndex();
    index.feed('journal', [journal(...[1, 2].flatMap((number) => delivered(number)))]);
    index.feed('pending', [body(deliveryOf(message(3)))]);
    index.feed('journal', [journal(routed(deliveryOf(message(2), 'sub_a', 'r1')))], NOW + 6 * DAY_MS);
    index.sweep(NOW + 8 * DAY_MS, [], NOW);
    expect(index.ids()).toEqual(['m3', 'm2']);
    expect(index.usage().evictedUntil).toBeUndefined();
  });

  it('by age leaves nothing of a reply or a dead letter in the files', () => {
    const file = join(tempDir(), 'history.db');
    const index = testIndex({ file });
    const said = { response: 'unknown user ann@example.com' };
    const deliveries = range(50).map((number) => deliveryOf(message(number, { tags: ['ann@example.com'] })));
    index.feed('journal', [journal(...deliveries.flatMap((one) => [routed(one), outcome(one, 'dead', said)]))]);
    index.feed(
      'letters',
      deliveries.map((one) => deadLetter(one, {}, Buffer.from('"ann@example.com"'))),
    );
    // Enough stays that the file is not shrunk.
    const later = range(3000).map((number) => deliveryOf(message(100 + number, { acceptedAt: NOW + 89 * DAY_MS })));
    index.feed('journal', [journal(...later.map((one) => routed(one)))], NOW + 89 * DAY_MS);
    const isReadable = () => [file, `${file}-wal`].some((name) => readFileSync(name).includes('ann@example.com'));
    expect(isReadable()).toBe(true);
    index.sweep(NOW + 90 * DAY_MS, [{ topic: 'letters', partition: 0, offset: 50 }], NOW);
    expect([index.ids().length, isReadable()]).toEqual([3000, false]);
    index.close();
  });

  it('by size takes the oldest messages, and neither waiting deliveries nor dead letters', () => {
    const index = testIndex({ maxBytes: 1024 * KIB });
    index.feed('pending', [body(deliveryOf(message(0)))]);
    index.feed('letters', [deadLetter(deliveryOf(message(1)))]);
    for (const round of range(20))
      index.feed('journal', [journal(...range(200).flatMap((n) => delivered(2 + round * 200 + n)))]);
    const ids = index.ids();
    expect([ids[0], ids.at(-1), index.totals().deadLetters]).toEqual(['m4001', 'm0', 1]);
    const oldest = Number(ids.at(-2).slice(1));
    expect(ids).toHaveLength(4001 - oldest + 2);
    expect(index.usage()).toMatchObject({ overCap: false, evictedUntil: NOW + oldest });
    expect(index.usage().bytes).toBeLessThanOrEqual(1024 * KIB);
  });

  const send = (index, tenant, from, count, timeMs?) =>
    index.feed('journal', [journal(...range(count).flatMap((n) => delivered(from + n, tenant)))], timeMs);

  it.each([
    ['flood', 'quiet'],
    ['flood', undefined],
    [undefined, 'quiet'],
  ])('by size takes the flood of %s, and leaves the older messages of %s', (flood, quiet) => {
    const index = testIndex({ maxBytes: MIB });
    send(index, quiet, 0, 100);
    for (const round of range(20)) send(index, flood, 100 + round * 200, 200);
    const ids = index.ids();
    expect([ids[0], ...ids.slice(-100)]).toEqual(['m4099', ...range(100).map((number) => `m${99 - number}`)]);
    expect(index.usage().bytes).toBeLessThanOrEqual(MIB);
    const oldestKept = Number(ids.at(-101).slice(1));
    expect([flood, quiet].map((tenant) => index.evictedUntil({ tenant }))).toEqual([NOW + oldestKept, 0]);
  });

  it('by size gives tenants equal parts, however unequal their traffic', () => {
    const index = testIndex({ maxBytes: 2 * MIB });
    for (const round of range(30)) {
      send(index, 'large', round * 400, 300);
      send(index, 'small', round * 400 + 300, 100);
    }
    const [large, small] = ['large', 'small'].map((tenant) => index.ids({ tenant }).length);
    expect(Math.min(large, small)).toBeGreaterThan(400);
    expect(Math.abs(large / small - 1)).toBeLessThan(0.35);
  });

  it('by size lets a flood push out a tenth of what many small tenants keep, and then only its own', () => {
    const index = testIndex({ maxBytes: 2 * MIB });
    for (const round of range(15))
      index.feed('journal', [journal(...range(200).flatMap((n) => delivered(round * 200 + n, `t${n % 50}`)))]);
    const before = index.ids();
    expect(before).toEqual(range(before.length).map((number) => `m${2999 - number}`));
    expect(index.evictedUntil({ tenant: 't7' })).toBeGreaterThan(NOW);
    for (const round of range(20)) send(index, 'flood', 3000 + round * 200, 200);
    const kept = index.ids({ until: NOW + 3000 }).length;
    // The cap's slack may take another tenth.
    expect(kept / before.length).toBeGreaterThan(0.75);
    expect([index.ids()[0], index.usage().overCap]).toEqual(['m6999', false]);
  });

  it("lets one tenant's open letters evict nobody else, and gives their room back once they are discarded", () => {
    const file = join(tempDir(), 'history.db');
    const index = testIndex({ file, maxBytes: 4 * MIB });
    send(index, 'quiet', 0, 100);
    const letters = range(20_000).map((number) => deadLetter(deliveryOf(message(1000 + number, { tenant: 'flood' }))));
    index.feed('letters', letters);
    send(index, 'quiet', 100, 100, NOW + MINUTE_MS);
    expect([index.usage().overCap, index.totals().deadLetters, index.ids().length]).toEqual([true, 20_000, 200]);

    const ids = letters.slice(1).map(({ key }) => key);
    index.feed('resolutions', [encodeResolution({ ids, state: 'discarded', at: NOW })], NOW + 2 * MINUTE_MS);
    send(index, 'flood', 30_000, 100, NOW + 3 * MINUTE_MS);
    index.feed('letters', [letters[1]], NOW + 3 * MINUTE_MS);
    index.sweep(NOW + 4 * MINUTE_MS, [], NOW);
    expect([index.usage().overCap, index.totals().deadLetters, index.ids().length]).toEqual([false, 1, 300]);
    expect(statSync(file).size).toBeLessThanOrEqual(4 * MIB);

    index.sweep(NOW + 90 * DAY_MS, [{ topic: 'letters', partition: 0, offset: 30_000 }], NOW);
    expect(statSync(file).size).toBeLessThan(256 * KIB);
    index.close();
  });

  it('says so when what it may not take is over the cap', () => {
    const logger = { ...silentLogger, warn: vi.fn() };
    const index = testIndex({ maxBytes: 256 * KIB }, logger);
    index.feed(
      'letters',
      range(2000).map((number) => deadLetter(deliveryOf(message(number)))),
    );
    expect([index.usage().overCap, index.totals().deadLetters]).toEqual([true, 2000]);
    expect(logger.warn).toHaveBeenCalledWith(expect.anything(), expect.stringContaining('HOOKSTREAM_HISTORY_MAX_SIZE'));
  });
});

import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { openIndexFile } from '@hookstream/log';
import { DAY_MS, encodeJournal, silentLogger, type JournalEntry } from '@hookstream/model';
import { factsOf } from '../src/facts.js';
import { SCHEMA } from '../src/tables/schema.js';
import { Seen } from '../src/tables/seen.js';
import { dayOf, monthOf, periodText } from '../src/calendar.js';
import type { Packed } from '../src/packed.js';
import type { ReportRequest } from '../src/tables/report.js';
import { REMEMBERED } from '../src/tables/seen.js';
import { OVERTAKEN, UsageIndex } from '../src/usage-index.js';

const START = Date.UTC(2030, 0, 1);
const ALWAYS = { from: 0, to: 1e6, interval: 'month', limit: 1e6 } as const;

const routed = (recordId: string, { tenant = 'acme', eventType = 'a', at = START, bytes = 10 } = {}): JournalEntry => ({
  kind: 'routed',
  message: { recordId, id: recordId, webhookId: recordId, eventType, tenant, acceptedAt: at, contentType: '' },
  bytes,
  deliveries: [{ key: `${recordId}.e.0`, endpoint: 'e' }],
});

const outcome = (key: string, status: string, number: number, more = {}) =>
  ({
    ...{ kind: 'outcome', key, endpoint: 'e', eventType: 'a', tenant: 'acme', at: START, status },
    ...{ attempt: { number, at: START + number, durationMs: 1 }, ...more },
  }) as JournalEntry;

/** The topic `usage`, with the indexes that count into it. */
class Topic {
  records: Packed[] = [];
  now = START;
  private end = 0;

  open() {
    const index = new UsageIndex({ file: ':memory:', logIdentity: '' }, silentLogger);
    onTestFinished(index.close);
    const { last } = this.read(index);
    index.begin(last?.number ?? 0, { journal: '', marks: [] });
    return index;
  }

  read(index: UsageIndex) {
    const { offset } = index.state().read;
    const rest = this.records.filter((record) => record.offset >= offset);
    return index.apply(rest, { offset: this.end }, this.now);
  }

  count(index: UsageIndex, entries: JournalEntry[]) {
    const { value } = encodeJournal(entries);
    index.count(0, [{ offset: 0, timeMs: 0, key: undefined, value }]);
  }

  write({ key, value, emptyKeys }: ReturnType<UsageIndex['propose']>) {
    for (const record of [{ key, value }, ...emptyKeys.map((key) => ({ key, value: null }))])
      this.records.push({ ...record, offset: this.end++, timeMs: 0 });
  }

  step(index: UsageIndex, ...entries: JournalEntry[]) {
    this.count(index, entries);
    this.write(index.propose(String(this.end)));
    this.read(index);
  }

  compact() {
    const last = new Map(this.records.map((record) => [record.key, record]));
    this.records = this.records.filter((record) => record.value && last.get(record.key) === record);
  }
}

const totalsOf = (index: UsageIndex) => index.report(ALWAYS).map(({ figures }) => figures);

test('repeats, replays and any order of the journal give the same figures', () => {
  const entries = [
    routed('m1'),
    outcome('m1.e.0', 'pending', 1, { waitedMs: 100 }),
    outcome('m1.e.0', 'dead', 2),
    outcome('m1.e.replay', 'dead', 1),
    outcome('m1.e.again', 'delivered', 1),
    outcome('m1.e.resend', 'delivered', 1),
    outcome('m1.other.backfill', 'delivered', 1, { isNew: true }),
    outcome('forgotten.e.resend', 'delivered', 1, { isRepeat: true }),
    outcome('older.e.0', 'delivered', 1, { isUnmetered: true }),
    routed('alert', { eventType: 'hookstream.endpoint.down' }),
  ];
  const steps = fc.array(fc.shuffledSubarray(entries), { maxLength: 4 });
  const property = fc.property(steps, (some) => {
    const topic = new Topic();
    const index = topic.open();
    for (const step of [...some, entries]) topic.step(index, ...step);
    const firstAttemptMs = { p50: 98, p99: 98 };
    expect(totalsOf(index)).toEqual([
      { messages: 1, bytes: 10, deliveries: 2, delivered: 2, dead: 1, attempts: 7, firstAttemptMs },
    ]);
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test('a repeat is known after a restart, in either table, however its id sorts', () => {
  const db = openIndexFile({ file: ':memory:', version: 1, logIdentity: '', schema: SCHEMA, logger: silentLogger });
  onTestFinished(() => void db.close());
  const restartAndAdd = (...ids: string[]) => {
    const seen = new Seen(db);
    const added = seen.add(ids.flatMap((id) => factsOf(routed(id))));
    seen.save();
    return added.filter(({ name }) => name === 'm').map(({ subject }) => subject);
  };
  expect(restartAndAdd('m2')).toEqual(['m2']);
  expect(restartAndAdd('m1', 'm2', 'm3')).toEqual(['m1', 'm3']);
  new Seen(db).forgetOlder();
  expect(restartAndAdd('m0', 'm3')).toEqual(['m0']);
  expect(restartAndAdd('m0', 'm3', 'm4')).toEqual(['m4']);
});

test('each fact is new once, in whatever order and portions its subject comes and is saved', () => {
  // Some subjects are the start of others, and there are enough of them for several runs.
  const subject = fc.tuple(fc.integer({ min: 0, max: 120 }), fc.constantFrom('', '.e')).map((parts) => parts.join(''));
  const facts = fc.array(fc.record({ subject, name: fc.constantFrom('n', 's', 'ns') }), {
    maxLength: 150,
    size: 'max',
  });
  const property = fc.property(fc.array(fc.tuple(facts, fc.boolean()), { minLength: 4 }), (portions) => {
    const db = openIndexFile({ file: ':memory:', version: 1, logIdentity: '', schema: SCHEMA, logger: silentLogger });
    const known = new Set<string>();
    let seen = new Seen(db);
    for (const [index, [portion, restarts]] of portions.entries()) {
      const fresh = portion.filter(({ subject, name }) => known.size < known.add(`${subject} ${name}`).size);
      expect(seen.add(portion)).toEqual(fresh);
      seen.save();
      if (index === 1) seen.forgetOlder();
      if (restarts) seen = new Seen(db);
    }
    db.close();
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test('of two nodes that count at once only the first holds, also for one that reads the compacted topic', () => {
  const topic = new Topic();
  const [one, other] = [topic.open(), topic.open()];
  topic.count(other, [routed('m1'), routed('m2', { tenant: 'late' })]);
  const overtaken = other.propose('other');
  topic.step(one, routed('m1'));
  topic.write(overtaken);
  topic.read(other);
  expect(() => topic.count(other, [])).toThrow(OVERTAKEN);
  expect(totalsOf(other)).toMatchObject([{ messages: 1 }]);

  topic.step(one, routed('m2', { tenant: 'late' }), routed('m3'));
  topic.step(one);
  topic.compact();
  expect(topic.records.map(({ key }) => key)).not.toContain(overtaken.key);
  expect(totalsOf(topic.open())).toMatchObject([{ messages: 3 }]);
});

test('the topic stays near the size of its rows, however often they change', () => {
  const topic = new Topic();
  const index = topic.open();
  // Each step leaves one row that never changes again, among twenty that do.
  for (let step = 0; step < 200; step++) {
    const busy = Array.from({ length: 20 }, (_, tenant) => routed(`${step}-${tenant}`, { tenant: `busy${tenant}` }));
    topic.step(index, routed(`${step}`, { tenant: `quiet${step}` }), ...busy);
  }
  topic.compact();
  const stored = topic.records.flatMap(({ value }) => JSON.parse(String(Buffer.from(value))).rows);
  expect(stored.length).toBeLessThan(3 * 220);
  const byTenant = { ...ALWAYS, groupBy: 'tenant' } as const;
  expect(index.report(byTenant)).toHaveLength(220);
  expect(topic.open().report(byTenant)).toEqual(index.report(byTenant));
});

test('a month is kept for 13 more, and a clock that is years ahead takes none', () => {
  const topic = new Topic();
  const index = topic.open();
  const months = (of: UsageIndex) => of.report({ ...ALWAYS, groupBy: 'tenant' }).map(({ key }) => key[0]);
  const post = (month: number) => {
    topic.now = monthOf(dayOf(START), month) * DAY_MS;
    topic.step(index, routed(`m${month}`, { at: topic.now }));
  };
  post(0);
  topic.now += 3000 * DAY_MS;
  topic.step(index);
  for (let month = 1; month <= 13; month++) post(month);
  expect(months(index)).toHaveLength(14);
  post(14);
  topic.step(index);
  topic.compact();
  for (const one of [index, topic.open()]) expect(periodText(months(one)[0], 'month')).toBe('2030-02');
  expect(topic.records.map(({ value }) => String(Buffer.from(value))).join()).not.toContain(`[${dayOf(START)},`);
});

test('a repeat is known for a whole generation after the one in which it came, and then forgotten', () => {
  const usual = { ...REMEMBERED };
  onTestFinished(() => void Object.assign(REMEMBERED, usual));
  Object.assign(REMEMBERED, { subjects: 4, forMs: 0 });
  const topic = new Topic();
  const index = topic.open();
  topic.step(index, routed('m1'), routed('m2'));
  topic.step(index, routed('m1'), routed('m3'));
  expect(totalsOf(index)).toMatchObject([{ messages: 3 }]);
  topic.step(index, routed('m2'));
  expect(totalsOf(index)).toMatchObject([{ messages: 4 }]);
});

test('every report, read in pages of any size, adds up to its messages', () => {
  const first = dayOf(START);
  const message = fc.record({
    tenant: fc.constantFrom('', 'a', 'a b', '\uffee', '😀'),
    eventType: fc.constantFrom('x', 'y'),
    day: fc.constantFrom(0, 1, 5, 9, 30, 31, 40, 70).map((day) => first + day),
  });
  const request = fc.record({
    from: fc.constantFrom(0, 1, 31).map((day) => first + day),
    to: fc.constantFrom(2, 31, 35, 99).map((day) => first + day),
    interval: fc.constantFrom('day', 'month'),
    groupBy: fc.constantFrom(undefined, 'tenant', 'eventType'),
    tenant: fc.constantFrom(undefined, undefined, 'a'),
    limit: fc.integer({ min: 1, max: 5 }),
  }) as fc.Arbitrary<ReportRequest>;
  const requests = fc.array(request, { minLength: 20, maxLength: 20 });
  const property = fc.property(fc.array(message, { minLength: 30, maxLength: 60 }), requests, (messages, requests) => {
    const topic = new Topic();
    const index = topic.open();
    messages.forEach((one, place) => topic.step(index, routed(`m${place}`, { ...one, at: one.day * DAY_MS })));
    for (const asked of requests) {
      const expected = new Map<string, number>();
      for (const { tenant, eventType, day } of messages) {
        if (day < asked.from || day >= asked.to || (asked.tenant ?? tenant) !== tenant) continue;
        const period = asked.interval === 'day' ? day : monthOf(day);
        const named = asked.groupBy === 'tenant' ? tenant : (asked.tenant ?? '');
        const key = [period, named, 0, asked.groupBy === 'eventType' ? eventType : ''].join();
        expected.set(key, (expected.get(key) ?? 0) + 1);
      }
      const found = [];
      for (let page; (page = index.report({ ...asked, after: found.at(-1)?.key })).length > 0;) found.push(...page);
      expect(found.map(({ key, figures }) => [key.join(), figures.messages]).sort()).toEqual([...expected].sort());
    }
  });
  fc.assert(property, { seed: 1, numRuns: 15 });
});

test('a message with an impossible time is counted, and stops nothing', () => {
  const topic = new Topic();
  const index = topic.open();
  topic.step(index, routed('m1', { at: 1e300 }), routed('m2', { at: -1e300 }), routed('m3'));
  const periods = index.report({ ...ALWAYS, to: 1e7 }).map(({ key }) => periodText(key[0], 'month'));
  expect(periods).toEqual(['1970-01', '2030-01', '9999-01']);
});

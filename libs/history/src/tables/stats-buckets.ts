import { z } from 'zod';
import { DAY_MS, HOUR_MS, isCutOff, MINUTE_MS, timeText, type Hidden, type StatsView } from '@hookstream/model';
import { inList, where, type Condition, type Sql } from './sql.js';
import type { MessageRow } from './message-rows.js';
import { addCounters, countsOf, decodeCounters, emptyCounters, encodeCounters, type Counters } from './counters.js';

/** An hour more than is promised. There may be thousands of endpoints, so theirs go sooner. */
export const MINUTES_KEPT_MS = {
  all: DAY_MS + HOUR_MS,
  eventType: DAY_MS + HOUR_MS,
  endpoint: 4 * HOUR_MS,
  tenant: 4 * HOUR_MS,
};
export const MAX_GROUPS = 200;

type StoredScope = keyof typeof MINUTES_KEPT_MS;
export type Scope = Exclude<StoredScope, 'tenant'>;

/** A tenant's buckets are kept by endpoint and event type, so that what is hidden from it later can be left out. */
const tenantNameSchema = z.tuple([z.string(), z.string(), z.string()]);

export interface StatsRequest {
  /** Both are whole minutes, or whole hours where the minutes are no longer kept. */
  since: number;
  until: number;
  intervalMs: number;
  scope: Scope;
  /** Absent: every name of the scope. */
  names?: string[] | undefined;
  groupBy?: Scope | undefined;
  /** With the scope `endpoint`: counts only the deliveries of this tenant's messages. */
  owner?: { tenant: string; hidden: Hidden } | undefined;
  /** Whose turn the read is. */
  tenant?: string | undefined;
}

export const floorTo = (timeMs: number, widthMs: number) => Math.floor(timeMs / widthMs) * widthMs;
export const ceilTo = (timeMs: number, widthMs: number) => Math.ceil(timeMs / widthMs) * widthMs;

/** Gathers one transaction's counts, so that each stored bucket is rewritten once. */
export class BucketWriter {
  private readonly minutes = new Map<number, Record<Exclude<StoredScope, 'all'>, Map<string, Counters>>>();

  counters(scope: Exclude<StoredScope, 'all'>, name: string, timeMs: number): Counters {
    const at = floorTo(timeMs, MINUTE_MS);
    let minute = this.minutes.get(at);
    if (!minute) this.minutes.set(at, (minute = { eventType: new Map(), endpoint: new Map(), tenant: new Map() }));
    return countersIn(minute[scope], name);
  }

  /** None, for a message with no tenant. */
  ofTenant({ tenant, eventType, acceptedAt }: MessageRow, endpoint: string, timeMs: number): Counters[] {
    if (tenant === null) return [];
    const counters = this.counters('tenant', JSON.stringify([tenant, endpoint, eventType]), timeMs);
    counters.oldest = Math.min(counters.oldest ?? Infinity, acceptedAt);
    return [counters];
  }

  flush(sql: Sql, now: number): void {
    for (const [minute, { eventType, endpoint, tenant }] of this.minutes) {
      const add = (scope: StoredScope, name: string, counters: Counters) => {
        const widths = minute > now - MINUTES_KEPT_MS[scope] ? [MINUTE_MS, HOUR_MS] : [HOUR_MS];
        for (const widthMs of widths) addToBucket(sql, [widthMs, scope, name, floorTo(minute, widthMs)], counters);
      };
      add('all', '', [...eventType.values()].reduce(addCounters, emptyCounters()));
      for (const [name, counters] of eventType) add('eventType', name, counters);
      for (const [name, counters] of endpoint) add('endpoint', name, counters);
      for (const [name, counters] of tenant) add('tenant', name, counters);
    }
  }
}

function countersIn<Key>(byKey: Map<Key, Counters>, key: Key): Counters {
  let counters = byKey.get(key);
  if (!counters) byKey.set(key, (counters = emptyCounters()));
  return counters;
}

export function expireBuckets(sql: Sql, now: number, cutOff: number): void {
  sql.run('DELETE FROM buckets WHERE widthMs = ? AND at < ?', HOUR_MS, cutOff - HOUR_MS);
  for (const [scope, keptMs] of Object.entries(MINUTES_KEPT_MS)) {
    sql.run('DELETE FROM buckets WHERE widthMs = ? AND scope = ? AND at < ?', MINUTE_MS, scope, now - keptMs);
  }
}

function addToBucket(sql: Sql, key: [number, StoredScope, string, number], counters: Counters): void {
  const select = 'SELECT tally AS counters FROM buckets WHERE widthMs = ? AND scope = ? AND name = ? AND at = ?';
  const stored = sql.get<{ counters: string }>(select, ...key);
  const sum = stored ? addCounters(decodeCounters(stored.counters), counters) : counters;
  sql.run('INSERT OR REPLACE INTO buckets VALUES (?, ?, ?, ?, ?)', ...key, encodeCounters(sum));
}

export function readStats(sql: Sql, request: StatsRequest): StatsView {
  const { intervalMs, groupBy } = request;
  const byTime = sumBuckets(sql, request, ({ at }) => floorTo(at, intervalMs));
  return statsViewOf(request, byTime, groupBy && sumBuckets(sql, { ...request, scope: groupBy }, ({ name }) => name));
}

export function statsViewOf(
  { since, until, intervalMs }: StatsRequest,
  byTime: Map<number, Counters>,
  byName: Map<string, Counters> | undefined,
): StatsView {
  const buckets = [];
  for (let at = floorTo(since, intervalMs); at < until; at += intervalMs) {
    buckets.push({ at: timeText(at), ...countsOf(byTime.get(at) ?? emptyCounters()) });
  }
  const groups =
    byName &&
    [...byName]
      .sort(([one], [other]) => (one < other ? -1 : 1))
      .sort(([, one], [, other]) => other.accepted + other.attempts - one.accepted - one.attempts)
      .slice(0, MAX_GROUPS)
      .map(([name, counters]) => ({ name, ...countsOf(counters) }));
  const totals = countsOf([...byTime.values()].reduce(addCounters, emptyCounters()));
  return { since: timeText(since), until: timeText(until), intervalMs, totals, buckets, groups };
}

interface Bucket {
  name: string;
  at: number;
  counters: Counters;
}

/** The stored buckets that make up the period: whole hours where they fit the interval, and minutes for the rest. */
function partsOf({ since, until, intervalMs }: StatsRequest): [widthMs: number, from: number, to: number][] {
  const [from, to] = [ceilTo(since, HOUR_MS), floorTo(until, HOUR_MS)];
  if (intervalMs % HOUR_MS !== 0 || from >= to) return [[MINUTE_MS, since, until]];
  return [
    [MINUTE_MS, since, from],
    [HOUR_MS, from, to],
    [MINUTE_MS, to, until],
  ];
}

function* storedBuckets(
  sql: Sql,
  request: StatsRequest,
  scope: StoredScope,
  named: Condition,
): Generator<Bucket, void> {
  for (const [widthMs, from, to] of partsOf(request).filter(([, from, to]) => from < to)) {
    const filter = where([['widthMs = ? AND scope = ?', widthMs, scope], named, ['at >= ? AND at < ?', from, to]]);
    const select = `SELECT name, at, tally FROM buckets WHERE ${filter.sql}`;
    for (const { name, at, tally } of sql.each<{ name: string; at: number; tally: string }>(select, ...filter.values))
      yield { name, at, counters: decodeCounters(tally) };
  }
}

function* bucketsOf(sql: Sql, request: StatsRequest): Generator<Bucket, void> {
  const { scope, names, owner } = request;
  if (!owner) {
    yield* storedBuckets(sql, request, scope, inList('name', scope === 'all' ? [''] : names));
    return;
  }
  const { eventTypes, subscriptions, cutoffs } = owner.hidden;
  // A comma follows the tenant in each of its names, and `-` follows `,`.
  const start = JSON.stringify([owner.tenant]).slice(0, -1);
  for (const bucket of storedBuckets(sql, request, 'tenant', ['name > ? AND name < ?', `${start},`, `${start}-`])) {
    const [, endpoint, eventType] = tenantNameSchema.parse(JSON.parse(bucket.name));
    if (names?.includes(endpoint) === false || subscriptions.includes(endpoint) || eventTypes.includes(eventType))
      continue;
    // A bucket that the tenant shares with an earlier holder of its id cannot be split, and is left out whole.
    if (!isCutOff(cutoffs, { eventType, acceptedAt: bucket.counters.oldest ?? 0 })) yield { ...bucket, name: endpoint };
  }
}

function sumBuckets<Key>(sql: Sql, request: StatsRequest, keyOf: (bucket: Bucket) => Key): Map<Key, Counters> {
  const sums = new Map<Key, Counters>();
  for (const bucket of bucketsOf(sql, request)) addCounters(countersIn(sums, keyOf(bucket)), bucket.counters);
  return sums;
}

import { DAY_MS, HOUR_MS, MINUTE_MS, timeText, type StatsView } from '@hookstream/model';
import { inList, where, type Sql } from './sql.js';
import { addCounters, countsOf, decodeCounters, emptyCounters, encodeCounters, type Counters } from './counters.js';

/** An hour more than is promised. There may be thousands of endpoints, so theirs go sooner. */
export const MINUTES_KEPT_MS = { all: DAY_MS + HOUR_MS, eventType: DAY_MS + HOUR_MS, endpoint: 4 * HOUR_MS };
export const MAX_GROUPS = 200;

export type Scope = keyof typeof MINUTES_KEPT_MS;

export interface StatsRequest {
  /** Both are multiples of `intervalMs`. */
  since: number;
  until: number;
  intervalMs: number;
  scope: Scope;
  /** Absent: every name of the scope. */
  names?: string[] | undefined;
  groupBy?: Scope | undefined;
  /** Whose turn the read is. */
  tenant?: string | undefined;
}

export const floorTo = (timeMs: number, widthMs: number) => Math.floor(timeMs / widthMs) * widthMs;

/** Gathers one transaction's counts, so that each stored bucket is rewritten once. */
export class BucketWriter {
  private readonly minutes = new Map<number, Record<'eventType' | 'endpoint', Map<string, Counters>>>();

  counters(scope: 'eventType' | 'endpoint', name: string, timeMs: number): Counters {
    const at = floorTo(timeMs, MINUTE_MS);
    let minute = this.minutes.get(at);
    if (!minute) this.minutes.set(at, (minute = { eventType: new Map(), endpoint: new Map() }));
    return countersIn(minute[scope], name);
  }

  flush(sql: Sql, now: number): void {
    for (const [minute, { eventType, endpoint }] of this.minutes) {
      const add = (scope: Scope, name: string, counters: Counters) => {
        const widths = minute > now - MINUTES_KEPT_MS[scope] ? [MINUTE_MS, HOUR_MS] : [HOUR_MS];
        for (const widthMs of widths) addToBucket(sql, [widthMs, scope, name, floorTo(minute, widthMs)], counters);
      };
      add('all', '', [...eventType.values()].reduce(addCounters, emptyCounters()));
      for (const [name, counters] of eventType) add('eventType', name, counters);
      for (const [name, counters] of endpoint) add('endpoint', name, counters);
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

function addToBucket(sql: Sql, key: [number, Scope, string, number], counters: Counters): void {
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
  for (let at = since; at < until; at += intervalMs) {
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

interface BucketRow {
  name: string;
  at: number;
  counters: string;
}

function sumBuckets<Key>(sql: Sql, request: StatsRequest, keyOf: (row: BucketRow) => Key): Map<Key, Counters> {
  const { since, until, intervalMs, scope, names } = request;
  const filter = where([
    ['widthMs = ? AND scope = ?', intervalMs % HOUR_MS === 0 ? HOUR_MS : MINUTE_MS, scope],
    inList('name', scope === 'all' ? [''] : names),
    ['at >= ? AND at < ?', since, until],
  ]);
  const sums = new Map<Key, Counters>();
  for (const row of sql.each<BucketRow>(
    `SELECT name, at, tally AS counters FROM buckets WHERE ${filter.sql}`,
    ...filter.values,
  )) {
    addCounters(countersIn(sums, keyOf(row)), decodeCounters(row.counters));
  }
  return sums;
}

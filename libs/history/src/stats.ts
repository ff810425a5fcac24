import type { z } from 'zod';
import {
  DAY_MS,
  fieldError,
  HOUR_MS,
  MINUTE_MS,
  type statsQuerySchema,
  type StatsView,
  type Hidden,
} from '@hookstream/model';
import type { HistoryDeps } from './deps.js';
import { ceilTo, floorTo, MINUTES_KEPT_MS, type StatsRequest } from './tables/stats-buckets.js';

const USUAL_BUCKETS = 200;
const MAX_BUCKETS = 1500;
const INTERVALS_MS = [MINUTE_MS, 5 * MINUTE_MS, 15 * MINUTE_MS, HOUR_MS, 6 * HOUR_MS, DAY_MS];

export type StatsParams = z.output<typeof statsQuerySchema> & { hidden?: Hidden | undefined };

export async function readStats(deps: HistoryDeps, asked: StatsParams): Promise<StatsView> {
  const series = seriesOf(deps, asked);
  const span = spanOf(asked, deps.clock.now(), MINUTES_KEPT_MS[asked.groupBy ?? series.scope]);
  await deps.index.catchUp(['journal']);
  return deps.store.stats({ ...span, ...series, groupBy: asked.groupBy, tenant: asked.tenant });
}

/** Widened only as far as the counts are kept: to whole minutes or, further back, to whole hours. */
function spanOf(
  asked: StatsParams,
  now: number,
  minutesKeptMs: number,
): Pick<StatsRequest, 'since' | 'until' | 'intervalMs'> {
  const { until = now + 1, since = until - HOUR_MS } = asked;
  if (since >= until) throw fieldError('since', `must be before ${asked.until === undefined ? 'now' : 'until'}`);
  const isKept = (intervalMs: number) => intervalMs % HOUR_MS === 0 || since > now - minutesKeptMs;
  const usual = INTERVALS_MS.find((each) => isKept(each) && (until - since) / each <= USUAL_BUCKETS);
  const { intervalMs = usual ?? Math.ceil((until - since) / USUAL_BUCKETS / DAY_MS) * DAY_MS } = asked;
  if (!isKept(intervalMs)) {
    const hours = minutesKeptMs / HOUR_MS - 1;
    throw fieldError('intervalMs', `must be a whole number of hours for times over ${hours} hours ago`);
  }
  if ((until - since) / intervalMs > MAX_BUCKETS) {
    throw fieldError('intervalMs', `gives more than ${MAX_BUCKETS} buckets: raise it, or ask for a shorter time`);
  }
  const widthAt = (timeMs: number) =>
    floorTo(timeMs, HOUR_MS) > now - minutesKeptMs || intervalMs % HOUR_MS ? MINUTE_MS : HOUR_MS;
  return { since: floorTo(since, widthAt(since)), until: ceilTo(until, widthAt(until)), intervalMs };
}

/** Counts are kept by event type and by endpoint, and not by both at once. */
function seriesOf({ registry }: HistoryDeps, asked: StatsParams): Pick<StatsRequest, 'scope' | 'names' | 'owner'> {
  const { eventType, endpoint, tenant, groupBy } = asked;
  const byEndpoint = (endpoint ?? tenant) !== undefined;
  if ((eventType !== undefined || groupBy === 'eventType') && (byEndpoint || groupBy === 'endpoint')) {
    const path = eventType === undefined ? 'groupBy' : 'eventType';
    throw fieldError(path, 'counts are kept by event type or by endpoint, and those of a tenant only by endpoint');
  }
  if (eventType !== undefined) return { scope: 'eventType', names: [eventType] };
  if (tenant === undefined) return endpoint === undefined ? { scope: 'all' } : { scope: 'endpoint', names: [endpoint] };
  // Not even the operator's figures for a tenant count what an earlier holder of its id was sent.
  const { hidden = { eventTypes: [], subscriptions: [], cutoffs: registry.deletions.cutoffsOf(tenant, []) } } = asked;
  return { scope: 'endpoint', names: endpoint === undefined ? undefined : [endpoint], owner: { tenant, hidden } };
}

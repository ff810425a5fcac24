import { FULL_STREAK, type EndpointSummary, type HistoryDeps } from '@hookstream/history';
import { HOUR_MS, MINUTE_MS } from '@hookstream/model';

/** As many groups as one reading of the stats returns. */
const NAMES_AT_ONCE = 200;
/** With fewer attempts in the hour, their share says too little, and the last one decides. */
const ENOUGH_ATTEMPTS = 10;
const HEALTHY_FROM = 0.9;
/** A poor hour is forgiven after this long with no failure, or after a full streak of successes. */
const RECOVERED_AFTER_MS = 5 * MINUTE_MS;
/** An endpoint with a good hour is failing once nothing has succeeded for this long. */
const BLIP_MS = 10_000;

export interface LastHour {
  attempts: number;
  successRate: number;
}

/** Only for the endpoints that have failed in that time: the others' attempts need not be counted. */
export async function readLastHour(
  store: HistoryDeps['store'],
  known: ReadonlyMap<string, EndpointSummary>,
  now: number,
  tenant?: string,
): Promise<Map<string, LastHour>> {
  const until = (Math.floor(now / MINUTE_MS) + 1) * MINUTE_MS;
  const since = until - HOUR_MS - MINUTE_MS;
  const failed = [...known].flatMap(([endpoint, { failureAt = 0 }]) => (failureAt >= since ? endpoint : []));
  const found = new Map<string, LastHour>();
  for (let start = 0; start < failed.length; start += NAMES_AT_ONCE) {
    const names = failed.slice(start, start + NAMES_AT_ONCE);
    const request = { since, until, intervalMs: MINUTE_MS, scope: 'endpoint', groupBy: 'endpoint', names } as const;
    for (const { name, attempts, failedAttempts } of (await store.stats({ ...request, tenant })).groups ?? []) {
      if (attempts > 0) found.set(name, { attempts, successRate: (attempts - failedAttempts) / attempts });
    }
  }
  return found;
}

export function successRateOf(
  { successAt = 0, failureAt = 0 }: EndpointSummary,
  hour: LastHour | undefined,
  now: number,
) {
  const since = now - HOUR_MS;
  return hour?.successRate ?? (successAt > since && failureAt < since ? 1 : undefined);
}

/** By the hour's share where there is one, so that an endpoint that fails now and then does not flip with each attempt. */
export function isFailing(facts: EndpointSummary, hour: LastHour | undefined, now: number): boolean {
  const { successAt = 0, failureAt = 0, streak = 0 } = facts;
  const failedLast = failureAt > successAt;
  if (!hour || hour.attempts < ENOUGH_ATTEMPTS) return failedLast;
  if (hour.successRate < HEALTHY_FROM)
    return failedLast || (streak < FULL_STREAK && now - failureAt < RECOVERED_AFTER_MS);
  return failedLast && now - successAt >= BLIP_MS;
}

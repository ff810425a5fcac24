import { MINUTE_MS, SECOND_MS, within, type Hidden, type TenantUsage } from '@hookstream/model';
import type { HistoryDeps } from './deps.js';
import { ALL_TOPICS } from './indexer/indexer.js';

/** A busy tenant's rate is taken from so many of its latest messages. */
const RATE_SAMPLE = 500;
const RATE_WAIT_MS = 5 * SECOND_MS;

export type TenantTraffic = Pick<TenantUsage, 'messagesPerSecond' | 'waiting' | 'deadLetters'>;

/** Only the rate needs the store of messages. While that is away the rate is 0, and the rest is as ever. */
export async function readTenantUsage(
  deps: HistoryDeps,
  tenants: readonly string[],
  hidden: Hidden | undefined,
): Promise<TenantTraffic[]> {
  const { index } = deps;
  await index.catchUp(ALL_TOPICS);
  const usage: TenantTraffic[] = [];
  let isAway = false;
  for (const tenant of tenants) {
    const rate: number | undefined = isAway ? undefined : await rateOf(deps, tenant, hidden);
    // A list waits for a store that hangs once, and not for each tenant.
    isAway = rate === undefined;
    const [waiting, letters] = await Promise.all([
      index.call('waitingOfTenant', { tenant, hidden }),
      index.call('countLetters', { state: 'open', tenant, hidden }),
    ]);
    const deadLetters = letters.reduce((sum, { count }) => sum + count, 0);
    usage.push({ messagesPerSecond: rate ?? 0, waiting, deadLetters });
  }
  return usage;
}

async function rateOf({ store, clock }: HistoryDeps, tenant: string, hidden: Hidden | undefined) {
  const now = clock.now();
  const read = store.places({ tenant, hidden, since: now - MINUTE_MS }, undefined, RATE_SAMPLE).catch(() => undefined);
  const latest = await within(clock, RATE_WAIT_MS, read, () => undefined);
  if (!latest) return undefined;
  const spanMs = Math.max(1, now - (latest[RATE_SAMPLE - 1]?.acceptedAt ?? now - MINUTE_MS));
  return Number(((latest.length * SECOND_MS) / spanMs).toPrecision(3));
}

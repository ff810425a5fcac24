import { CLOCK_SLACK_MS } from '../catch-up.js';
import type { OperationDeps } from '../deps.js';

/** The end of a span that takes in all that is accepted by now, also by a node whose clock is ahead of this one's. */
export async function untilNow(
  { store, clock }: OperationDeps,
  {
    tenant,
    tag,
    until = Infinity,
  }: { tenant?: string | undefined; tag?: string | undefined; until?: number | undefined },
): Promise<number> {
  const now = clock.now();
  if (until <= now) return until;
  const [newest] = await store.places({ tenant, tag, since: now, until: now + CLOCK_SLACK_MS }, undefined, 1);
  return Math.min(until, (newest?.acceptedAt ?? now) + 1);
}

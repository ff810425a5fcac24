import { messageCursorOf, type FoundMessage, type MessageFilter } from '@hookstream/history';
import { isCutOff } from '@hookstream/model';
import type { OperationDeps } from '../deps.js';
import { lastDeliveryTo, standingOf } from '../outcomes.js';
import type { BackfillJob } from './operation.js';

const COUNTED_AT_ONCE = 2000;

/** Whether a backfill passes over a message that its subscription matches. */
export function isLeftOut(deps: OperationDeps, job: BackfillJob, found: FoundMessage): boolean {
  const standing = standingOf(found, job.filter.subscriptionId);
  if (standing === 'delivered' || standing === 'pending') return job.missingOnly === true;
  const last = lastDeliveryTo(found, job.filter.subscriptionId);
  if (last?.status === 'cancelled') return true;
  const isDiscarded = found.letters.some(({ id, state }) => id === last?.deadLetterId && state === 'discarded');
  if (isDiscarded && job.missingOnly) return true;
  const { status, deliveries, tenant } = found.summary;
  // Deleting a subscription, or moving it, cancels its deliveries too. That says nothing against the messages.
  const isStillThere = ({ endpoint }: { endpoint: string }) => {
    const subscription = deps.registry.subscriptions.get(endpoint);
    return subscription !== undefined && subscription.tenant === tenant;
  };
  return status === 'cancelled' && deliveries.some(isStillThere);
}

/** How many messages the backfill will send. */
export async function countBackfill(deps: OperationDeps, job: BackfillJob): Promise<number> {
  const { store } = deps;
  const { filter, missingOnly } = job;
  const { subscriptionId, tenant, tag, since, until } = filter;
  if (!missingOnly) {
    let count = await store.countBackfill(filter);
    for await (const found of messagesIn(deps, { tenant, tag, since, until, deliveryStatus: 'cancelled' })) {
      if (isMatched(filter, found) && isLeftOut(deps, job, found)) count--;
    }
    return count;
  }
  let count = 0;
  for (let after: BackfillJob['after']; ;) {
    const places = await store.backfill(filter, after, COUNTED_AT_ONCE);
    const [first, last] = [places[0], places.at(-1)];
    if (!first || !last) return count;
    const span = { tenant, tag, since: first.acceptedAt, until: last.acceptedAt + 1 };
    const missing = new Set(places.map(({ recordId }) => recordId));
    for (const deliveryStatus of ['delivered', 'pending'] as const) {
      const read = (from: BackfillJob['after']) =>
        store.places({ ...span, subscriptionId, deliveryStatus }, from, COUNTED_AT_ONCE);
      for await (const { recordId } of every(read, messageCursorOf)) missing.delete(recordId);
    }
    for (const ended of [{ deliveryStatus: 'cancelled' }, { deliveryStatus: 'dead', subscriptionId }] as const) {
      for await (const found of messagesIn(deps, { ...span, ...ended }))
        if (isLeftOut(deps, job, found)) missing.delete(found.row.recordId);
    }
    count += missing.size;
    after = messageCursorOf(last);
  }
}

/** What the store's query for a backfill asks, but for the times. */
export function isMatched(filter: BackfillJob['filter'], { row, summary }: FoundMessage): boolean {
  const { tenant, eventTypes, sources, tag, cutoffs } = filter;
  if (isCutOff(cutoffs, row) || (tag !== undefined && !summary.tags?.includes(tag))) return false;
  const isOfSource = sources === undefined || sources.some((source) => source === summary.source);
  return !row.direct && summary.tenant === tenant && eventTypes.includes(summary.eventType) && isOfSource;
}

async function* messagesIn({ store }: OperationDeps, filter: MessageFilter): AsyncGenerator<FoundMessage> {
  for (let after: BackfillJob['after']; ;) {
    const places = await store.places(filter, after, COUNTED_AT_ONCE);
    const read = await store.records(places, { depth: 'last', tenant: filter.tenant });
    for (const found of read) if (found) yield found;
    const last = places[read.length - 1];
    if (!last || (read.length === places.length && places.length < COUNTED_AT_ONCE)) return;
    after = messageCursorOf(last);
  }
}

async function* every<Row>(
  read: (after: BackfillJob['after']) => Promise<Row[]>,
  cursorOf: (row: Row) => BackfillJob['after'],
): AsyncGenerator<Row> {
  let after: BackfillJob['after'];
  do {
    const rows = await read(after);
    yield* rows;
    const last = rows[COUNTED_AT_ONCE - 1];
    after = last && cursorOf(last);
  } while (after);
}

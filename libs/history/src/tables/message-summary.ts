import { deadLetterIdOf, refOf, timeText, type AttemptView, type DeliveryView } from '@hookstream/model';
import type { Wanted } from '../extent.js';
import type { FoundMessage } from '../store.js';
import type { DeadLetterRow } from './dead-letters.js';
import {
  DEFAULT_CONTENT_TYPE,
  isRedelivery,
  lastRunsOf,
  subscriptionOf,
  tagsOf,
  type AttemptRow,
  type DeliveryRow,
  type MessageRow,
} from './message-rows.js';
import type { Sql } from './sql.js';
import { readWaiting } from './waiting.js';

/** A message as a store has it. A delivery has the latest of its `attemptCount` attempts, in their order. */
export interface StoredMessage {
  row: MessageRow;
  deliveries: (DeliveryRow & { attempts: AttemptRow[]; attemptCount: number })[];
}

const endOf = ({ endedAt }: DeliveryRow) => endedAt ?? Number.MAX_SAFE_INTEGER;

function inOrder(one: DeliveryRow, other: DeliveryRow): number {
  const byKind = Number(isRedelivery(one)) - Number(isRedelivery(other));
  return byKind || endOf(one) - endOf(other) || (one.run < other.run ? -1 : 1);
}

/** Adds what this node's index knows of a message's waiting deliveries and dead letters. */
export function summarise(sql: Sql, { row, deliveries: all }: StoredMessage, wanted: Wanted): FoundMessage {
  const waiting = readWaiting(sql, row.recordId, wanted.subscriptionId);
  const dueTimes = new Map(waiting.map(({ key, dueAt }) => [key, dueAt]));
  const shown = all.flatMap(({ status, ...rest }) => (status === 'filtered' ? [] : { ...rest, status })).sort(inOrder);
  const lastRuns = new Set(lastRunsOf(shown));
  const keyOf = ({ run }: DeliveryRow) => `${row.recordId}.${run}`;
  const deliveries = shown.map((delivery): DeliveryView => {
    const { endpoint, status } = delivery;
    const dueAt = Math.max(dueTimes.get(keyOf(delivery)) ?? 0, delivery.nextAttemptAt ?? 0);
    return {
      endpoint,
      url: delivery.url ?? undefined,
      subscriptionId: subscriptionOf(endpoint),
      status,
      redelivery: isRedelivery(delivery),
      superseded: status === 'pending' || lastRuns.has(delivery) ? undefined : true,
      nextAttemptAt: status === 'pending' && dueAt > 0 ? timeText(dueAt) : undefined,
      reason: delivery.reason ?? undefined,
      deadLetterId: status === 'dead' ? deadLetterIdOf(keyOf(delivery)) : undefined,
      attempts: delivery.attempts.map(attemptViewOf),
      earlierAttempts: delivery.attemptCount - delivery.attempts.length || undefined,
    };
  });
  const letters = deliveries.flatMap(({ deadLetterId }) =>
    deadLetterId === undefined ? [] : sql.all<DeadLetterRow>('SELECT * FROM letters WHERE id = ?', deadLetterId),
  );
  const id = row.id ?? '';
  const summary = {
    id,
    ref: refOf(row.recordId),
    webhookId: row.webhookId ?? id,
    eventType: row.eventType,
    tenant: row.tenant ?? undefined,
    source: row.source ?? undefined,
    orderingKey: row.orderingKey ?? undefined,
    tags: tagsOf(row),
    acceptedAt: timeText(row.acceptedAt),
    deliverAt: row.deliverAt === null ? undefined : timeText(row.deliverAt),
    status: row.status,
    contentType: row.contentType ?? DEFAULT_CONTENT_TYPE,
    deliveries,
  };
  const filteredKeys = all.filter(({ status }) => status === 'filtered').map(keyOf);
  return { summary, keys: shown.map(keyOf), filteredKeys, row, waiting, letters };
}

function attemptViewOf({ number, at, durationMs, statusCode, error, response }: AttemptRow): AttemptView {
  return {
    number,
    at: timeText(at),
    durationMs,
    statusCode: statusCode ?? undefined,
    error: error ?? undefined,
    response: response ?? undefined,
  };
}

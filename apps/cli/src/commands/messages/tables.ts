import type { DeliverySummary, MessageSummary } from '@hookstream/client';
import { answerOf, payloadStart } from '../../remote/attempts.js';
import { relative } from '../../remote/times.js';
import type { Columns } from '../../terminal/table.js';

/** A message as one subscription saw it: another's failure is not its own. */
export function narrowed<Message extends MessageSummary>(message: Message, subscriptionId?: string): Message {
  if (subscriptionId === undefined) return message;
  const deliveries = message.deliveries.filter((one) => one.subscriptionId === subscriptionId);
  const own = deliveries.find(({ status }) => status === 'pending') ?? deliveries.find((one) => !one.superseded);
  return { ...message, deliveries, totals: undefined, status: own?.status ?? message.status };
}

/** Of the delivery that gives the message its status, and not of a healthy one beside it. */
function lastAnswerOf({ deliveries, status }: MessageSummary): string | undefined {
  const delivery = deliveries.findLast((one) => one.status === status);
  const attempt = delivery?.attempts.at(-1);
  return attempt ? answerOf(attempt) : delivery?.reason;
}

/** Of a message for several subscriptions, how many have it. */
function reachOf({ deliveries, totals }: MessageSummary): string | undefined {
  const endpoints = (some: typeof deliveries) => new Set(some.map(({ subscriptionId }) => subscriptionId)).size;
  const all = totals?.endpoints ?? endpoints(deliveries);
  const reached = totals?.reached ?? endpoints(deliveries.filter(({ status }) => status === 'delivered'));
  return all > 1 ? `${reached} of ${all}` : undefined;
}

const triesOf = ({ deliveries, totals }: MessageSummary) =>
  totals?.attempts ?? deliveries.reduce((sum, one) => sum + (one.earlierAttempts ?? 0) + one.attempts.length, 0);

/** A ref is long, so it is shown only where the id beside it would not tell two rows apart. */
function refWhereNeeded<Row extends { ref: string }>(idOf: (row: Row) => string) {
  return (row: Row, _: number, rows: readonly Row[]) =>
    rows.some((other) => other.ref !== row.ref && idOf(other) === idOf(row)) ? row.ref : undefined;
}

export const MESSAGE_TABLE = {
  none: 'No message matches.',
  columns: {
    id: (one) => one.id,
    ref: refWhereNeeded<MessageSummary>(({ id }) => id),
    'event type': (one) => one.eventType,
    tenant: (one) => one.tenant,
    accepted: (one) => relative(one.acceptedAt),
    status: (one) => one.status,
    reached: reachOf,
    tries: triesOf,
    'last answer': lastAnswerOf,
    payload: payloadStart,
  } satisfies Columns<MessageSummary>,
  cut: ['payload', 'tenant', 'event type', 'last answer'],
};

export const DELIVERY_TABLE = {
  none: 'No delivery matches.',
  columns: {
    message: (one) => one.messageId,
    ref: refWhereNeeded<DeliverySummary>(({ messageId }) => messageId),
    'event type': (one) => one.eventType,
    tenant: (one) => one.tenant,
    accepted: (one) => relative(one.acceptedAt),
    url: (one) => one.url ?? one.endpoint,
    status: ({ status, superseded, waitsFor }) => {
      const remark = superseded ? 'superseded' : waitsFor?.cause;
      return remark ? `${status} (${remark})` : status;
    },
    tries: (one) => one.attempts,
    'last answer': (one) => answerOf({ error: one.lastError, statusCode: one.lastStatus }) ?? one.reason,
    payload: payloadStart,
  } satisfies Columns<DeliverySummary>,
  cut: ['payload', 'tenant', 'event type', 'last answer', 'url'],
};

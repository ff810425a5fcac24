import type { Position } from '@hookstream/log';
import type { Delivery, RoutedEntry } from '@hookstream/model';

/** Leaves the message's sealed headers and credentials out. */
export function routedEntryOf(delivery: Delivery, url = delivery.message.url, stored?: Position): RoutedEntry {
  const { key, endpoint, subscriptionId } = delivery;
  const { recordId, id, webhookId, eventType, tenant, source, acceptedAt, contentType, orderingKey, deliverAt } =
    delivery.message;
  return {
    kind: 'routed',
    message: { recordId, id, webhookId, eventType, tenant, source, acceptedAt, contentType, orderingKey, deliverAt },
    stored,
    deliveries: [{ key, endpoint, url, subscriptionId }],
  };
}

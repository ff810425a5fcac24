import type { Position } from '@hookstream/log';
import { summaryOf, type Delivery, type RoutedEntry } from '@hookstream/model';

export function routedEntryOf(delivery: Delivery, url = delivery.message.url, stored?: Position): RoutedEntry {
  const { key, endpoint, subscriptionId, message } = delivery;
  return { kind: 'routed', message: summaryOf(message), stored, deliveries: [{ key, endpoint, url, subscriptionId }] };
}

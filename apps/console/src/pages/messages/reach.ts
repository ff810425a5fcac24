import type { DeliveryView, MessageSummary } from '@hookstream/client';

/** How many endpoints a message was meant for, and how many have it. A message's own URL counts once, however corrected. */
export function reachOf({ deliveries, totals }: Pick<MessageSummary, 'deliveries' | 'totals'>): {
  all: number;
  reached: number;
} {
  if (totals) return { all: totals.endpoints, reached: totals.reached };
  const endpointsOf = (some: readonly DeliveryView[]) => new Set(some.map(({ subscriptionId }) => subscriptionId)).size;
  return {
    all: endpointsOf(deliveries),
    reached: endpointsOf(deliveries.filter(({ status }) => status === 'delivered')),
  };
}

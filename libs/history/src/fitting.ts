import { fitPage, type DeliveryView, type MessageSummary } from '@hookstream/model';

/**
 * A message whose deliveries fit a page. Where they do not, those of the subscription that was asked about stay first,
 * then those that give the message its status, and `totals` counts them all.
 */
export function fitted(summary: MessageSummary, subscriptionId?: string): MessageSummary {
  const { deliveries } = summary;
  const rankOf = (one: DeliveryView) =>
    (one.endpoint === subscriptionId ? 0 : 3) + (one.superseded ? 2 : Number(one.status !== summary.status));
  const ranked = deliveries.toSorted((one, other) => rankOf(one) - rankOf(other));
  const kept = new Set(fitPage(ranked, (one) => one));
  if (kept.size === deliveries.length) return summary;
  return { ...summary, deliveries: deliveries.filter((one) => kept.has(one)), totals: totalsOf(summary) };
}

/** A message's own URL counts as one endpoint, however it was corrected. */
function totalsOf({ deliveries }: MessageSummary): MessageSummary['totals'] {
  const endpointsOf = (some: DeliveryView[]) => new Set(some.map(({ subscriptionId }) => subscriptionId)).size;
  return {
    deliveries: deliveries.length,
    attempts: deliveries.reduce((sum, { attempts, earlierAttempts = 0 }) => sum + earlierAttempts + attempts.length, 0),
    endpoints: endpointsOf(deliveries),
    reached: endpointsOf(deliveries.filter(({ status }) => status === 'delivered')),
  };
}

import { isSubscriptionId, type EndpointHealth, type Subscription } from '@hookstream/model';

/** What may be done with an endpoint's waiting deliveries now. */
export type Gate =
  | { state: 'deleted' | 'disabled' | 'paused' | 'clear' }
  | { state: 'held'; until: number }
  | { state: 'open'; openedAt: number };

export function gateOf(
  endpoint: string,
  subscription: Subscription | undefined,
  health: EndpointHealth,
  now: number,
): Gate {
  if (!subscription && isSubscriptionId(endpoint)) return { state: 'deleted' };
  if (subscription && subscription.status !== 'active') return { state: subscription.status };
  if (health.holdUntil !== undefined && health.holdUntil > now) return { state: 'held', until: health.holdUntil };
  return health.openedAt === undefined ? { state: 'clear' } : { state: 'open', openedAt: health.openedAt };
}

import { Cache, healthNameOf, isSubscriptionId, urlHashOf, type Delivery } from '@hookstream/model';

/**
 * Whose deliveries queue together: a subscription's, or those that one tenant sends to the URLs of one origin. Each queue
 * has a lane, a backlog and a gate of its own, so two tenants on a shared host never wait for each other.
 */
export interface QueueKey {
  readonly kind: 'subscription' | 'origin';
  /** The subscription's id, or the origin. */
  readonly endpoint: string;
  /** Absent for the operator's own messages. */
  readonly tenant: string | undefined;
  /** Equal for equal keys. */
  readonly id: string;
}

/** What is judged by its own answers, and so has a gate: a whole queue, or one URL within an origin's queue. */
export interface Target {
  readonly queue: QueueKey;
  /** A hash of the URL, which may be a secret. It is empty for a whole queue. */
  readonly url: string;
  /** Of a URL: its whole queue. */
  readonly parent: Target | undefined;
  /** Its key in the registry. */
  readonly name: string;
}

/** An empty tenant is the operator. */
export function targetAt(endpoint: string, named: string | undefined, url = ''): Target {
  const tenant = named || undefined;
  const id = healthNameOf(endpoint, tenant);
  const queue: QueueKey = { kind: isSubscriptionId(endpoint) ? 'subscription' : 'origin', endpoint, tenant, id };
  const whole = { queue, url: '', parent: undefined, name: queue.kind === 'origin' ? id : endpoint };
  return urlIn(whole, url);
}

export function urlIn(whole: Target, url: string): Target {
  if (url === '') return whole;
  const { queue } = whole;
  return { queue, url, parent: whole, name: healthNameOf(queue.endpoint, queue.tenant, url) };
}

/** Reads back the `name` of an origin's queue or of a URL. */
export function targetNamed(name: string): Target {
  const [, endpoint = name, url, tenant] = /^(\S+)(?: ([^@]\S*))?(?: @(.*))?$/.exec(name) ?? [];
  return targetAt(endpoint, tenant, url);
}

const targets = new Cache<Target>(2048);

export function targetOf({ endpoint, subscriptionId, message: { url, tenant } }: Delivery): Target {
  const own = subscriptionId === undefined ? url : undefined;
  const key = tenant === undefined ? (own ?? endpoint) : `${own ?? endpoint}\n${tenant}`;
  return targets.get(key, () => targetAt(endpoint, tenant, own && urlHashOf(own)));
}

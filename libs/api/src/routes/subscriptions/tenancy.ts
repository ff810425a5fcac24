import type { IncomingHttpHeaders } from 'node:http';
import { fieldError, HookstreamError, LIMITS, MIB, type Subscription } from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import { actorOf, type Caller } from '../../access/caller.js';
import { requireVersion, subscriptionEtag } from '../../versions.js';

type Tables = Pick<Registry, 'subscriptions' | 'internals'>;

/** `false` is let through, so that one body serves a form for both. */
export function checkInternal(caller: Caller, { internal }: { internal?: boolean | null | undefined }): void {
  if (internal && caller.tenant !== undefined) throw fieldError('internal', 'is for an operator to set', 'FORBIDDEN');
}

/** Before a subscription leaves its tenant: an internal one stays hidden in that tenant's history. */
export async function retireIfInternal({ internals }: Tables, { id, tenant, internal }: Subscription): Promise<void> {
  if (internal && tenant !== undefined) await internals.retire({ subscriptionId: id, tenant });
}

export async function deleteSubscription(
  registry: Tables,
  found: Subscription,
  caller: Caller,
  headers: IncomingHttpHeaders = {},
): Promise<void> {
  const { id, tenant } = found;
  const check = (stored: Subscription) => requireVersion(headers, 'subscription', subscriptionEtag(stored));
  check(found);
  await retireIfInternal(registry, found);
  const change = { ...actorOf(caller), action: 'subscription.deleted', resourceId: id, tenant };
  const remove = (stored: Subscription | undefined) => {
    if (stored) check(stored);
    return stored?.tenant === tenant ? undefined : stored;
  };
  await registry.subscriptions.update(id, remove, change);
}

/** However few subscriptions a tenant may have, one of them can be as large as its fields allow. */
const LEAST_ROOM_BYTES = MIB;

const sizes = new WeakMap<Subscription, number>();

function sizeOf(subscription: Subscription): number {
  const size = sizes.get(subscription) ?? Buffer.byteLength(JSON.stringify(subscription));
  sizes.set(subscription, size);
  return size;
}

/** Every node keeps every subscription in memory, so what a tenant's keys and links store is bounded in bytes too. */
export function requireRoom(
  { subscriptions, tenants }: Pick<Registry, 'subscriptions' | 'tenants'>,
  { tenant }: Caller,
  wanted: Subscription,
): void {
  const stored = subscriptions.get(wanted.id);
  if (tenant === undefined || (stored && sizeOf(wanted) <= sizeOf(stored))) return;
  const others = subscriptions.ofTenant(tenant).filter(({ id, internal }) => id !== wanted.id && !internal);
  const room = Math.max(LEAST_ROOM_BYTES, tenants.limitsOf(tenant).subscriptions * LIMITS.subscriptionBytes);
  if (others.reduce((sum, one) => sum + sizeOf(one), sizeOf(wanted)) <= room) return;
  const cure = 'make one smaller, delete one, or ask for a higher limits.subscriptions';
  const limit = `${Math.floor(room / MIB)} MiB`;
  throw new HookstreamError('LIMIT_REACHED', `This tenant's subscriptions may take ${limit} in all: ${cure}`);
}

/** Holds a tenant's keys and links to `limits.subscriptions`, counting those that this node is still writing. */
export class SubscriptionQuota {
  private readonly making = new Map<string, string>();

  constructor(private readonly registry: Pick<Registry, 'subscriptions' | 'tenants' | 'sync'>) {}

  async within<T>({ tenant }: Caller, id: string, make: () => Promise<T>): Promise<T> {
    if (tenant === undefined) return make();
    const { subscriptions, tenants } = this.registry;
    await this.registry.sync();
    const held = new Set([
      ...subscriptions
        .ofTenant(tenant)
        .filter((one) => !one.internal)
        .map((one) => one.id),
      ...[...this.making].filter(([, owner]) => owner === tenant).map(([other]) => other),
    ]);
    const limit = tenants.limitsOf(tenant).subscriptions;
    if (held.size >= limit && !held.has(id)) {
      const cure = 'delete one, or ask for a higher limits.subscriptions';
      throw new HookstreamError('LIMIT_REACHED', `This tenant may have ${limit} subscriptions: ${cure}`);
    }
    this.making.set(id, tenant);
    try {
      return await make();
    } finally {
      this.making.delete(id);
    }
  }
}

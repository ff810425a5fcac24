import { z } from 'zod';
import {
  DAY_MS,
  fieldError,
  HookstreamError,
  SECOND_MS,
  shortHash,
  type Clock,
  type Subscription,
} from '@hookstream/model';
import type { Registry, Table } from '@hookstream/registry';

/** Longer than any write of the registry can take. */
const NAME_HELD_MS = 30 * SECOND_MS;
const SWEPT_AT_ONCE = 20;
/** How many keys are kept for a tenant beyond one for each subscription that it may have. */
const SPARE_KEYS = 100;

const claimSchema = z.object({
  subscriptionId: z.string(),
  until: z.number(),
  /** Of an `Idempotency-Key`: a hash of the request, and whether its subscription was made. */
  request: z.string().optional(),
  isMade: z.boolean().optional(),
  /** Set when a tenant's key or link gave it. */
  tenant: z.string().optional(),
});
type Claim = z.infer<typeof claimSchema>;

type Named = Pick<Subscription, 'id' | 'tenant' | 'name'>;

/** One request to make a subscription, with its `Idempotency-Key`. */
export interface KeyedRequest {
  /** The key, and whatever else tells its owner from others. */
  key: (string | undefined)[];
  /** Equal for equal requests. */
  content: string;
  /** The caller's. */
  tenant: string | undefined;
}

const claimIdOf = (...parts: (string | undefined)[]) => shortHash(JSON.stringify(parts), 40);

export const hasSameName = (one: Named, other: Named) => one.name === other.name && one.tenant === other.tenant;

/** An edit that another got in before may end in a name, or a tenant, other than the one that it claimed. */
export function requireClaimed(edited: Subscription, stored: Named, claimed: Named | undefined): Subscription {
  if (edited.name === undefined || hasSameName(edited, stored) || (claimed && hasSameName(edited, claimed)))
    return edited;
  throw new HookstreamError('CONFLICT', 'The subscription is being changed by others at the same time. Try again.');
}

/**
 * The registry compares and sets one resource at a time. So whatever two subscriptions must not share, a name or an
 * `Idempotency-Key`, is first claimed in a record of its own, which only one node can win.
 */
export class SubscriptionClaims {
  private readonly claims: Table<Claim>;

  constructor(
    private readonly registry: Pick<Registry, 'subscriptions' | 'tenants' | 'table'>,
    private readonly clock: Clock,
  ) {
    this.claims = registry.table({ kind: 'subscription-claim', schema: claimSchema, sealed: true });
  }

  /** Runs the write that gives a subscription its name, unless another of the tenant has it or is getting it. */
  async withName<T>(named: Named, write: () => Promise<T>): Promise<T> {
    const { id, tenant, name } = named;
    if (name === undefined) return write();
    const claimId = claimIdOf('name', tenant, name);
    const isRival = (other: Named) => other.id !== id && hasSameName(other, named);
    await this.claims.update(claimId, (stored) => {
      const holder = this.inForce(stored)?.subscriptionId ?? id;
      if (holder !== id || this.registry.subscriptions.ofTenant(tenant).some(isRival)) {
        const owner = tenant === undefined ? 'with no tenant' : 'of this tenant';
        throw fieldError('name', `is taken by another subscription ${owner}`, 'CONFLICT');
      }
      return { subscriptionId: id, until: this.clock.now() + NAME_HELD_MS };
    });
    const release = () => this.drop(claimId, (stored) => stored.subscriptionId === id);
    try {
      const written = await write();
      await release();
      return written;
    } catch (error) {
      // After any other failure the write may still arrive, so the claim is left to lapse.
      if (error instanceof HookstreamError) await release();
      throw error;
    }
  }

  /**
   * Gives `make` the same id for every request with the key, so it must keep a subscription that is there already.
   * Resolves to nothing when the key's subscription has been deleted.
   */
  async withKey(
    { key, content, tenant }: KeyedRequest,
    freshId: string,
    make: (id: string) => Promise<Subscription>,
  ): Promise<Subscription | undefined> {
    const { subscriptions } = this.registry;
    const [claimId, request] = [claimIdOf('key', ...key), shortHash(content, 40)];
    const { subscriptionId, isMade } = await this.claims.update(claimId, (stored) => {
      const claim = this.inForce(stored);
      if (!claim) return { subscriptionId: freshId, request, tenant, until: this.clock.now() + DAY_MS };
      if (claim.request === request) return claim;
      if (!claim.isMade && !subscriptions.get(claim.subscriptionId)) return { ...claim, request };
      throw fieldError('Idempotency-Key', 'has made a subscription with other settings: use another key', 'CONFLICT');
    });
    if (isMade) return subscriptions.get(subscriptionId);
    await this.forgetOldest(tenant);
    const isOurs = (stored: Claim) => stored.subscriptionId === subscriptionId;
    const made = await make(subscriptionId);
    await Promise.all([
      this.claims.update(claimId, (stored) => (stored && isOurs(stored) ? { ...stored, isMade: true } : stored)),
      this.sweep(),
    ]);
    return made;
  }

  /** The id that a key has been given, as far as this node knows. */
  idFor({ key }: KeyedRequest): string | undefined {
    return this.inForce(this.claims.get(claimIdOf('key', ...key)))?.subscriptionId;
  }

  private inForce(claim: Claim | undefined): Claim | undefined {
    return claim && claim.until > this.clock.now() ? claim : undefined;
  }

  /** A tenant that makes and deletes without end would otherwise fill every node's memory within the day. */
  private async forgetOldest(tenant: string | undefined): Promise<void> {
    if (tenant === undefined) return;
    const ids = this.claims.idsOfTenant(tenant);
    const excess = ids.length - this.registry.tenants.limitsOf(tenant).subscriptions - SPARE_KEYS;
    const oldest = ids.slice(0, Math.min(Math.max(excess, 0), SWEPT_AT_ONCE));
    await Promise.all(oldest.map((claimId) => this.drop(claimId, () => true)));
  }

  private async sweep(): Promise<void> {
    const isLapsed = (claim: Claim) => !this.inForce(claim);
    const lapsed: string[] = [];
    let seen = 0;
    // The oldest come first, so there is no need to look at every tenant's.
    for (const [claimId, claim] of this.claims.entries()) {
      if (++seen > SWEPT_AT_ONCE) break;
      if (isLapsed(claim)) lapsed.push(claimId);
    }
    await Promise.all(lapsed.map((claimId) => this.drop(claimId, isLapsed)));
  }

  /** A claim that cannot be dropped now lapses by itself, so that is no reason to fail a request. */
  private async drop(claimId: string, isDone: (claim: Claim) => boolean): Promise<void> {
    await this.claims
      .update(claimId, (stored) => (stored && isDone(stored) ? undefined : stored))
      .catch(() => undefined);
  }
}

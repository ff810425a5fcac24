import { z } from 'zod';
import { fieldError, HookstreamError, SECOND_MS, shortHash, type Clock, type Subscription } from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import { Claims } from '../../claims.js';

/** Longer than any write of the registry can take. */
const NAME_HELD_MS = 30 * SECOND_MS;

const claimSchema = z.object({ subscriptionId: z.string(), until: z.number() });
type Claim = z.infer<typeof claimSchema>;

type Named = Pick<Subscription, 'id' | 'tenant' | 'name'>;

export const hasSameName = (one: Named, other: Named) => one.name === other.name && one.tenant === other.tenant;

/** An edit that another got in before may end in a name, or a tenant, other than the one that it claimed. */
export function requireClaimed(edited: Subscription, stored: Named, claimed: Named | undefined): Subscription {
  if (edited.name === undefined || hasSameName(edited, stored) || (claimed && hasSameName(edited, claimed)))
    return edited;
  throw new HookstreamError('CONFLICT', 'The subscription is being changed by others at the same time. Try again.');
}

/**
 * The registry compares and sets one resource at a time. So a name, which two subscriptions must not share, is first
 * claimed in a record of its own.
 */
export class SubscriptionClaims {
  private readonly claims: Claims<Claim>;

  constructor(
    private readonly registry: Pick<Registry, 'subscriptions' | 'table'>,
    private readonly clock: Clock,
  ) {
    this.claims = new Claims(registry.table({ kind: 'subscription-claim', schema: claimSchema, sealed: true }), clock);
  }

  /** Runs the write that gives a subscription its name, unless another of the tenant has it or is getting it. */
  async withName<T>(named: Named, write: () => Promise<T>): Promise<T> {
    const { id, tenant, name } = named;
    if (name === undefined) return write();
    const claimId = shortHash(JSON.stringify(['name', tenant, name]), 40);
    const isRival = (other: Named) => other.id !== id && hasSameName(other, named);
    await this.claims.table.update(claimId, (stored) => {
      const holder = this.claims.inForce(stored)?.subscriptionId ?? id;
      if (holder !== id || this.registry.subscriptions.ofTenant(tenant).some(isRival)) {
        const owner = tenant === undefined ? 'with no tenant' : 'of this tenant';
        throw fieldError('name', `is taken by another subscription ${owner}`, 'CONFLICT');
      }
      return { subscriptionId: id, until: this.clock.now() + NAME_HELD_MS };
    });
    const release = () => this.claims.settle(claimId, (stored) => (stored.subscriptionId === id ? undefined : stored));
    try {
      const written = await write();
      await Promise.all([release(), this.claims.sweep()]);
      return written;
    } catch (error) {
      // After any other failure the write may still arrive, so the claim is left to lapse.
      if (error instanceof HookstreamError) await release();
      throw error;
    }
  }
}

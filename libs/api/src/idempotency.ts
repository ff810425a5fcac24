import { hash } from 'node:crypto';
import { z } from 'zod';
import {
  DAY_MS,
  fieldError,
  HookstreamError,
  idSource,
  SECOND_MS,
  shortHash,
  sleep,
  type Clock,
} from '@hookstream/model';
import { Keyring, type Registry } from '@hookstream/registry';
import { Claims } from './claims.js';
import { canonicalJson } from './changes.js';

/** A node answers within this time, or has died. */
const LEASE_MS = 10 * SECOND_MS;
const POLL_MS = 50;
/** How many keys are kept for a tenant beyond one for each subscription that it may have. */
const SPARE_KEYS = 100;
const FORGOTTEN_AT_ONCE = 20;

const claimSchema = z.object({
  /** A hash of the query and the body. */
  request: z.string(),
  newId: z.string(),
  tries: z.int(),
  leasedUntil: z.number(),
  /** Encrypted under the caller's `Idempotency-Key`, which is not stored. */
  answer: z.string().optional(),
  until: z.number(),
  /** Set when a tenant's key or link gave it. */
  tenant: z.string().optional(),
});
type Claim = z.infer<typeof claimSchema>;

export interface KeyedRequest {
  /** The `Idempotency-Key` header, if there is one. */
  key: string | undefined;
  /** The caller's. */
  tenant: string | undefined;
  /** The route and its parameters. A key holds for one target. */
  target: unknown;
  content: unknown;
}

export interface Work<Answer> {
  /** `newId` is the same for each try of a request, so that a second try finds what a first one made. */
  run(newId: string): Answer | Promise<Answer>;
  /** What to store of an answer. */
  keep(answer: Answer): unknown;
  /** The answer to a repeat. */
  repeat(newId: string, kept: unknown): unknown;
}

/**
 * Carries out a request once for each `Idempotency-Key`, whichever nodes its repeats reach. A key's claim is _leased_
 * while a node works on it, and repeats wait. It is then _answered_ for 24 hours, or dropped if the request was refused.
 * If the node dies or cannot tell the outcome, the lease ends, and the next repeat tries again under the same `newId`.
 */
export class Idempotency {
  private readonly claims: Claims<Claim>;
  private readonly nextId: () => string;

  constructor(
    private readonly registry: Pick<Registry, 'table' | 'tenants'>,
    private readonly clock: Clock,
  ) {
    this.claims = new Claims(registry.table({ kind: 'idempotency-key', schema: claimSchema, sealed: true }), clock);
    this.nextId = idSource(clock);
  }

  async once<Answer>({ key, tenant, target, content }: KeyedRequest, work: Work<Answer>): Promise<unknown> {
    if (key === undefined) return work.run(this.nextId());
    if (key === '') throw fieldError('Idempotency-Key', 'must not be empty');
    // The keys of a deleted tenant are nothing to the next holder of its id.
    const name = canonicalJson([tenant, this.registry.tenants.deletedAt(tenant), target, key]);
    const [id, keyring] = [shortHash(name, 40), new Keyring(hash('sha256', `answer to ${name}`, 'base64'))];
    const { newId, tries, answer } = await this.claim(id, shortHash(canonicalJson(content), 40), tenant);
    if (answer !== undefined) return work.repeat(newId, JSON.parse(keyring.open(answer)));

    const isOurs = (claim: Claim) => claim.newId === newId && claim.answer === undefined;
    let result: Answer;
    try {
      result = await work.run(newId);
    } catch (error) {
      const didNothing = tries === 1 && error instanceof HookstreamError && error.code !== 'UNAVAILABLE';
      const release = (claim: Claim) => (didNothing ? undefined : { ...claim, leasedUntil: 0 });
      await this.claims.settle(id, (claim) => (isOurs(claim) && claim.tries === tries ? release(claim) : claim));
      throw error;
    }
    const sealed = keyring.seal(JSON.stringify(work.keep(result) ?? null));
    await Promise.all([
      this.claims.settle(id, (claim) => (isOurs(claim) ? { ...claim, answer: sealed } : claim)),
      this.claims.sweep(),
      this.forgetOldest(tenant),
    ]);
    return result;
  }

  /** Resolves with a claim that is answered, or leased to this request. */
  private async claim(id: string, request: string, tenant: string | undefined): Promise<Claim> {
    const { claims, clock } = this;
    const isLeased = (claim: Claim | undefined) =>
      claim && claim.answer === undefined && claim.leasedUntil > clock.now();
    for (;;) {
      let won: Claim | undefined;
      const claim = await claims.table.update(id, (stored) => {
        const known = claims.inForce(stored);
        if (known && known.request !== request) {
          throw fieldError('Idempotency-Key', 'has been used for another request: use a new key', 'CONFLICT');
        }
        if (known && (known.answer !== undefined || isLeased(known))) return known;
        const before = known ?? { request, tenant, newId: this.nextId(), tries: 0, until: clock.now() + DAY_MS };
        return (won = { ...before, tries: before.tries + 1, leasedUntil: clock.now() + LEASE_MS });
      });
      if (claim === won || claim.answer !== undefined) return claim;
      while (isLeased(claims.table.get(id))) await sleep(clock, POLL_MS);
    }
  }

  /** A tenant that sends keys without end would otherwise fill every node's memory within the day. */
  private async forgetOldest(tenant: string | undefined): Promise<void> {
    if (tenant === undefined) return;
    const ids = this.claims.table.idsOfTenant(tenant);
    const excess = ids.length - this.registry.tenants.limitsOf(tenant).subscriptions - SPARE_KEYS;
    const oldest = ids.slice(0, Math.min(Math.max(excess, 0), FORGOTTEN_AT_ONCE));
    await Promise.all(oldest.map((id) => this.claims.settle(id, () => undefined)));
  }
}

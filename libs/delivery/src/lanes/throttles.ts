import { Cache, isHeld, MINUTE_MS, SECOND_MS, type EndpointHealth, type Outcome } from '@hookstream/model';
import { retryAfterWaitMs } from '../attempt/retry-decision.js';
import type { HealthDeps, HealthRecords } from './health-records.js';
import { Pace } from './pace.js';
import type { Scopes } from './targets.js';

const REMEMBERED_TARGETS = 25_000;
/** Others "get through" if one succeeded this lately, or within three of the waits that the receiver asks for. */
const PASSING_MS = 15 * SECOND_MS;
/** An origin, or a tenant's URLs there, is paced as a whole once this many have refused, each within `PASSING_MS` of the last. */
const URLS_TO_PACE_TOGETHER = 20;
/** Under a wider pace, what is refused more often than this gets a pace of its own. */
const REFUSALS_TO_STAND_OUT = 3;
/** A shorter hold stays with the owner, which alone sends to a paced target. No origin is held for longer. */
const LONG_HOLD_MS = 10 * SECOND_MS;
const FORGET_PACE_MS = MINUTE_MS;

interface Answers {
  succeededAt: number;
  /** The successes since `countedFrom`, which is under a second before the last of them. */
  successes: number;
  countedFrom: number;
  refusedAt: number;
  refusals: number;
}

const noAnswers = (): Answers => {
  return { succeededAt: -Infinity, successes: 0, countedFrom: -Infinity, refusedAt: -Infinity, refusals: 0 };
};

/**
 * Slows down for receivers that ask for it. The first 429, or 503 with `Retry-After`, marks the target as throttled in
 * the registry, so every node parks its deliveries. From then on its owner keeps the holds and the `Pace` in memory,
 * until the receiver has not refused for a minute and nothing is waiting for its turn.
 */
export class Throttles {
  private readonly answers = new Cache<Answers>(REMEMBERED_TARGETS);
  private readonly paces = new Map<string, Pace>();

  constructor(
    private readonly deps: HealthDeps,
    private readonly records: HealthRecords,
  ) {}

  paceOf(name: string): Pace | undefined {
    return this.records.of(name).throttledAt === undefined ? undefined : this.ensurePace(name, 0);
  }

  /** When the hold that the receiver asked for ends, if there is one. */
  heldUntil(name: string, now: number): number | undefined {
    const health = this.records.of(name);
    if (health.throttledAt === undefined && health.holdUntil === undefined) return undefined;
    const shared = isHeld(health, this.roundOf(name), now) ? health.holdUntil : undefined;
    const leftMs = (this.paces.get(name)?.heldUntil ?? 0) - this.deps.clock.elapsed();
    return leftMs > 0 ? Math.max(shared ?? 0, now + leftMs) : shared;
  }

  succeeded(scopes: Scopes): void {
    const now = this.deps.clock.elapsed();
    const answers = this.answers.get(scopes[0], noAnswers);
    if (now - answers.countedFrom > SECOND_MS) [answers.countedFrom, answers.successes] = [now, 0];
    answers.successes++;
    answers.succeededAt = now;
    const paced = this.paces.size > 0 ? scopes.find((name) => this.paces.has(name)) : undefined;
    if (paced !== undefined) this.paces.get(paced)?.succeeded(now);
  }

  /** Takes note of an answer that may ask for less. Returns true for a 429 that came while others get through. */
  refused(scopes: Scopes, outcome: Outcome & { kind: 'answered' }): boolean {
    const { clock } = this.deps;
    const [target] = scopes;
    const [now, askedMs, isTooMany] = [clock.elapsed(), retryAfterWaitMs(outcome), outcome.statusCode === 429];
    if (!isTooMany && askedMs === 0) return false;
    const passingMs = Math.max(PASSING_MS, 3 * askedMs);
    let othersPass = now - this.answers.get(target, noAnswers).succeededAt < passingMs;
    const name = this.whatToSlow(scopes, now);
    if (name === undefined) return isTooMany && othersPass;
    const waitMs = name === target ? askedMs : Math.min(askedMs, LONG_HOLD_MS);
    const pace = this.ensurePace(name, waitMs);
    const passedAgoMs = clock.now() - (this.records.of(name).passedAt ?? -Infinity);
    othersPass ||= now - pace.succeededAt < passingMs || Math.abs(passedAgoMs) < passingMs;
    pace.hold(waitMs, now);
    if (isTooMany) pace.refused(now - outcome.durationMs, waitMs, othersPass, now);
    this.share(name, waitMs, othersPass);
    return isTooMany && othersPass;
  }

  /** Ends a hold. The pace starts again from its lowest, so that no burst follows, unless the target `hasMoved`. */
  lift(name: string, hasMoved = false): void {
    this.paces.delete(name);
    this.records.change(name, (health) => {
      const throttledAt = hasMoved ? undefined : health.throttledAt;
      const isSame = health.holdUntil === undefined && health.throttledAt === throttledAt;
      return isSame ? health : { ...health, holdUntil: undefined, throttledAt };
    });
  }

  /** Whether a target's owner still needs its pace. */
  isInUse(name: string): boolean {
    const pace = this.paceOf(name);
    if (!pace) return false;
    return pace.isLimiting || this.deps.clock.elapsed() - Math.max(pace.refusedAt, pace.heldUntil) < FORGET_PACE_MS;
  }

  tidy(): void {
    for (const name of this.paces.keys()) if (this.records.of(name).throttledAt === undefined) this.paces.delete(name);
  }

  /** A URL's first refusal says nothing of its pace, since the URL may have no other message. Many say much of its host's. */
  private whatToSlow(scopes: Scopes, now: number): string | undefined {
    const count = (name: string) => {
      const answers = this.answers.get(name, noAnswers);
      answers.refusals = now - answers.refusedAt < PASSING_MS ? answers.refusals + 1 : 1;
      answers.refusedAt = now;
      return answers.refusals;
    };
    const isThrottled = (name: string) => this.records.of(name).throttledAt !== undefined;
    const [target, ...wider] = scopes;
    if (scopes.some(isThrottled))
      return scopes.find((name) => isThrottled(name) || count(name) > REFUSALS_TO_STAND_OUT);
    if (wider.length === 0 || count(target) > 1) return target;
    for (const name of wider) {
      const refusals = count(name);
      if (refusals >= URLS_TO_PACE_TOGETHER) return name;
      if (refusals > 1) break;
    }
    return undefined;
  }

  private ensurePace(name: string, waitMs: number): Pace {
    let pace = this.paces.get(name);
    if (!pace) {
      const now = this.deps.clock.elapsed();
      const { successes, succeededAt } = this.answers.get(name, noAnswers);
      const taken = now - succeededAt < SECOND_MS ? (successes * SECOND_MS) / Math.max(SECOND_MS, waitMs) : 0;
      this.paces.set(name, (pace = new Pace(Math.max(1, taken), now)));
    }
    return pace;
  }

  private share(name: string, waitMs: number, othersPass: boolean): void {
    const { clock } = this.deps;
    const [now, holdRound] = [clock.now(), this.roundOf(name)];
    const mustTell = waitMs >= LONG_HOLD_MS;
    const hold = waitMs > 0 ? { holdUntil: now + waitMs, heldAt: now, holdRound } : undefined;
    this.records.change(name, (before): EndpointHealth => {
      let health = before;
      const isNews = !isHeld(health, holdRound, now) || (health.holdUntil ?? 0) + SECOND_MS < now + waitMs;
      if (health.throttledAt === undefined) health = { ...health, ...(isNews && hold), throttledAt: now };
      else if (hold && mustTell && isNews) health = { ...health, ...hold };
      return othersPass && health.passedAt === undefined ? { ...health, passedAt: now } : health;
    });
  }

  private roundOf(name: string): number | undefined {
    return this.deps.registry.subscriptions.get(name)?.retryRound;
  }
}

import { HOUR_MS, MINUTE_MS, retryAfterWaitMs, SECOND_MS, type Outcome } from '@hookstream/model';
import { Pace } from './pace.js';

export const FAILURES_TO_OPEN = 20;
/** A receiver that asks for long waits would take weeks to fail twenty times. */
const REFUSALS_TO_BE_DOWN = 3;
export const PROBE_GAP_MS = { least: SECOND_MS, most: 30 * SECOND_MS };
const LAST_TRIES_AT_ONCE = 16;
/** After a recovery the attempts in flight start at two, and double at each step until the ramp ends. */
const RAMP_STEP_MS = SECOND_MS / 2;
export const RAMP_MS = 6 * RAMP_STEP_MS;
/** Timers fire late. While deliveries wait for the rate, this much lost time is made up. */
const CATCH_UP_MS = 25;
/** Others "get through" if one succeeded this lately, or within three of the waits that the receiver asks for. */
const PASSING_MS = 15 * SECOND_MS;

/** A stretch of time in which a target was tried as often as it could be, and took nothing. */
export interface Outage {
  since: number;
  /** The start of the last attempt. */
  until: number;
}

/** What the registry says of a target: an operator's settings, and what any node has found out. */
export interface Conditions {
  isPaused?: boolean;
  /** A puller comes when it is ready, so its breaker only tells that it is down, and holds nothing back. */
  isPulled?: boolean;
  ratePerSecond?: number | undefined;
  maxConcurrency?: number | undefined;
  /** The breaker is open. */
  openedAt?: number | undefined;
  recoveredAt?: number | undefined;
  /** It has answered 429, or asked for a wait. */
  isThrottled?: boolean;
  heldUntil?: number | undefined;
  /** When a node saw it take one request and refuse another. */
  passedAt?: number | undefined;
  outage?: Outage | undefined;
}

export interface Shut {
  why: 'paused' | 'held' | 'breaker' | 'concurrency' | 'rate';
  /** `Infinity`: until an attempt ends, or the conditions change. */
  until: number;
}

export interface Tried {
  outcome: Outcome;
  startedAt: number;
  /** Since when a delivery had been due. */
  dueAt: number;
  /** How much later than it could have the attempt may start, and still belong to the same outage. */
  graceMs: number;
  /** False when a failure is to count towards no breaker and no pace, as when it is known to be one URL's alone. */
  counts: boolean;
  /** It alone shows that the target is down. */
  isDecisive?: boolean;
}

/** What an outcome changes that other nodes must know. */
export interface News {
  breaker?: 'opens' | 'closes' | undefined;
  slowDown?: { waitMs: number; othersPass: boolean };
  outage?: Outage | 'over' | undefined;
  /** It was a 429 while other requests get through. */
  isExcused?: boolean;
}

const NO_NEWS: News = {};

/**
 * Says whether a target may be sent to now, and learns from its answers. It does no I/O and reads no clock: times are
 * those of a clock that never steps. The first of these that applies keeps it shut.
 *
 *   paused       an operator said so
 *   held         the receiver asked for a wait, with `Retry-After`
 *   breaker      20 attempts in a row got a 5xx or no answer; one probe passes at doubling gaps, until one is answered
 *   concurrency  `maxConcurrency`, or the ramp after the breaker has closed
 *   rate         `ratePerSecond`, or the `Pace` of a receiver that answers 429
 */
export class Gate {
  /** How many attempts have passed it. */
  starts = 0;
  /** The answers in a row that were not a success, and those that were a 5xx or none. */
  misses = 0;
  private failures = 0;
  /** The attempts in a row that got no answer. One that asks for less counts as enough of them. */
  private silences = 0;
  /** The end of the last long time in which it was not tried, through no fault of its own. */
  excusedAt = -Infinity;
  private outage: (Outage & { nextAllowedAt: number; sharedAt: number | undefined }) | undefined;
  private inFlight = 0;
  private startedAt = -Infinity;
  private probedAt = -Infinity;
  private isProbing = false;
  private isHurried = false;
  private pace: Pace | undefined;
  private heldUntil = -Infinity;
  private refusals = 0;
  private refusedAt = -Infinity;
  private takenAt = -Infinity;
  /** The successes since `countedFrom`, which is under a second before the last of them. */
  private taken = 0;
  private countedFrom = -Infinity;

  /** `refusalsToSlow`: how many 429s in quick succession it takes to be paced. */
  constructor(private readonly refusalsToSlow: number) {}

  /** A few URLs that hang do not show that their host has stopped answering. */
  get isAnswering(): boolean {
    return this.silences < FAILURES_TO_OPEN;
  }

  /** Nothing, if it may. `isLastTry`: the delivery is past its deadline untried, and need not wait for a probe. */
  mayStart(conditions: Conditions, now: number, isLastTry = false): Shut | undefined {
    const { isPaused, isThrottled, openedAt, recoveredAt = -Infinity, maxConcurrency = Infinity } = conditions;
    if (isPaused) return { why: 'paused', until: Infinity };
    const heldUntil = Math.max(conditions.heldUntil ?? -Infinity, isThrottled ? this.heldUntil : -Infinity);
    if (heldUntil > now) return { why: 'held', until: heldUntil };
    const probeAt = openedAt === undefined || isLastTry || conditions.isPulled ? now : this.probeAt(openedAt);
    if (probeAt > now) return { why: 'breaker', until: probeAt };
    if (this.inFlight >= Math.min(maxConcurrency, isLastTry ? LAST_TRIES_AT_ONCE : Infinity))
      return { why: 'concurrency', until: Infinity };
    const step = Math.floor(Math.max(0, now - recoveredAt) / RAMP_STEP_MS);
    if (now - recoveredAt < RAMP_MS && !conditions.isPulled && this.inFlight >= 2 << step)
      return { why: 'concurrency', until: recoveredAt + (step + 1) * RAMP_STEP_MS };
    const turnAt = this.startedAt + this.intervalMs(conditions);
    return turnAt > now ? { why: 'rate', until: turnAt } : undefined;
  }

  /** Returns what to call when the attempt is over. One that made no request gives its turn back. */
  start(conditions: Conditions, dueAt: number, now: number, isLastTry = false): (madeRequest: boolean) => void {
    const { startedAt, probedAt } = this;
    const number = ++this.starts;
    const turnAt = startedAt + this.intervalMs(conditions);
    const hasWaited = dueAt < turnAt && turnAt > startedAt;
    const isProbe = conditions.openedAt !== undefined && !isLastTry;
    this.inFlight++;
    this.startedAt = hasWaited ? Math.max(turnAt, now - CATCH_UP_MS) : now;
    // The refusal may have come to another node.
    if (conditions.isThrottled) this.pace ??= new Pace(1, now);
    if (this.pace) this.pace.isLimiting = hasWaited && this.pace.ratePerSecond < (conditions.ratePerSecond ?? Infinity);
    if (isProbe) [this.probedAt, this.isProbing, this.isHurried] = [now, true, false];
    return (madeRequest) => {
      this.inFlight--;
      if (isProbe) this.isProbing = false;
      if (!madeRequest && number === this.starts) [this.startedAt, this.probedAt] = [startedAt, probedAt];
    };
  }

  record(conditions: Conditions, tried: Tried, now: number): News {
    const { outcome, counts } = tried;
    const status = outcome.kind === 'answered' ? outcome.statusCode : Infinity;
    const isOpen = conditions.openedAt !== undefined;
    if (!conditions.isThrottled) this.pace = undefined;
    if (status < 500) this.failures = 0;
    if (tried.isDecisive) this.failures = this.misses = this.silences = FAILURES_TO_OPEN;
    if (status < 300) {
      this.succeed(now);
      return conditions.outage ? { breaker: isOpen ? 'closes' : undefined, outage: 'over' } : NO_NEWS;
    }
    const waitMs = retryAfterWaitMs(outcome);
    const news = isRefusal(outcome) ? this.refuse(conditions, tried, waitMs, now) : {};
    this.hear(outcome);
    if (status < 500) news.breaker = isOpen ? 'closes' : undefined;
    else if (counts && !isOpen && ++this.failures >= FAILURES_TO_OPEN) [news.breaker, this.failures] = ['opens', 0];
    if (news.isExcused) [this.misses, this.outage, news.outage] = [0, undefined, conditions.outage && 'over'];
    else news.outage = this.miss(conditions, tried, now);
    return news;
  }

  /** Learns only whether its target answers. */
  hear(outcome: Outcome): void {
    this.silences = isRefusal(outcome) ? FAILURES_TO_OPEN : outcome.kind === 'answered' ? 0 : this.silences + 1;
  }

  /** The outage that is going on, once it is plain enough to end deliveries that wait behind this gate. */
  outageUnder(conditions: Conditions): Outage | undefined {
    const enough = conditions.isThrottled ? REFUSALS_TO_BE_DOWN : FAILURES_TO_OPEN;
    return conditions.outage || this.misses >= enough ? this.outage : undefined;
  }

  /** The target may have been mended, so the next probe comes within a second. */
  hurry(): void {
    this.isHurried = true;
  }

  /** Ends a wait that the receiver asked for. The pace starts again from its lowest, so that no burst follows. */
  lift(): void {
    this.heldUntil = -Infinity;
    this.pace = undefined;
  }

  /** Whether the receiver has refused within a minute, or deliveries still wait for its pace. */
  needsPace(now: number): boolean {
    const limitedAt = this.pace?.isLimiting ? this.startedAt : -Infinity;
    return now - Math.max(this.refusedAt, this.heldUntil, limitedAt) < MINUTE_MS;
  }

  /** The gap is as long as the breaker had been open at the last probe, so it doubles. */
  private probeAt(openedAt: number): number {
    const last = Math.max(openedAt, this.probedAt);
    const gapMs = Math.max(PROBE_GAP_MS.least, this.isHurried ? 0 : Math.min(PROBE_GAP_MS.most, last - openedAt));
    return this.isProbing ? Infinity : last + gapMs;
  }

  private intervalMs({ ratePerSecond = Infinity, isThrottled }: Conditions): number {
    return SECOND_MS / Math.min(ratePerSecond, isThrottled ? (this.pace?.ratePerSecond ?? 1) : Infinity);
  }

  private succeed(now: number): void {
    if (now - this.countedFrom > SECOND_MS) [this.countedFrom, this.taken] = [now, 0];
    this.taken++;
    this.takenAt = now;
    this.misses = 0;
    this.outage = undefined;
    this.silences = 0;
    this.pace?.succeeded();
  }

  private refuse(conditions: Conditions, { outcome, startedAt, counts }: Tried, waitMs: number, now: number): News {
    const passedAgoMs = Math.min(now - this.takenAt, Math.abs(now - (conditions.passedAt ?? -Infinity)));
    const othersPass = passedAgoMs < Math.max(PASSING_MS, 3 * waitMs);
    const isExcused = othersPass && outcome.kind === 'answered' && outcome.statusCode === 429;
    if (!counts) return { isExcused };
    this.refusals = now - this.refusedAt < PASSING_MS ? this.refusals + 1 : 1;
    this.refusedAt = now;
    if (!conditions.isThrottled && this.refusals < this.refusalsToSlow) return { isExcused };
    const lately = now - this.takenAt < SECOND_MS ? (this.taken * SECOND_MS) / Math.max(SECOND_MS, waitMs) : 0;
    this.pace ??= new Pace(Math.max(1, lately), now);
    if (isExcused) this.pace.cut(startedAt, waitMs, now);
    this.heldUntil = Math.max(this.heldUntil, now + waitMs);
    return { isExcused, slowDown: { waitMs, othersPass } };
  }

  /**
   * Extends the outage, or begins one. Say that the nodes are stopped for a week in the middle of one: the next attempt
   * comes a week after it could have, and a new outage begins with it. Returns the outage when it is time to share it.
   */
  private miss(conditions: Conditions, { startedAt, dueAt, graceMs, counts }: Tried, now: number): Outage | undefined {
    const shared = conditions.outage;
    // Another node has had a success since this one shared its outage.
    if (!shared && this.outage?.sharedAt !== undefined) [this.outage, this.misses] = [undefined, 0];
    const known = this.outage ?? (shared && { ...shared, nextAllowedAt: shared.until, sharedAt: shared.until });
    const allowedAt = Math.max(known?.nextAllowedAt ?? -Infinity, conditions.heldUntil ?? -Infinity, dueAt);
    const isLate = startedAt - allowedAt > graceMs + PROBE_GAP_MS.most;
    if (isLate) this.excusedAt = startedAt;
    if (counts) this.misses++;
    const since = known && !isLate ? known.since : startedAt;
    const until = Math.max(startedAt, known?.until ?? startedAt);
    const nextAllowedAt = Math.max(now, this.heldUntil, this.startedAt + this.intervalMs(conditions));
    const outage = (this.outage = { since, until, nextAllowedAt, sharedAt: known?.sharedAt });
    // It is shared seldom, and never while it is short: the next owner needs it only roughly.
    const isStale = now - (outage.sharedAt ?? since) >= Math.min(HOUR_MS, Math.max(PROBE_GAP_MS.most, graceMs / 2));
    if (!isStale || !restrains(conditions, now) || !this.outageUnder(conditions)) return undefined;
    outage.sharedAt = now;
    return { since, until };
  }
}

/** Whether the receiver asks for fewer requests. */
export function isRefusal(outcome: Outcome): boolean {
  return (outcome.kind === 'answered' && outcome.statusCode === 429) || retryAfterWaitMs(outcome) > 0;
}

/** Whether the gate may be shut at times. Only the target's one owner can then keep to it. */
export function restrains(conditions: Conditions, now: number): boolean {
  const { isPaused, isThrottled, openedAt, recoveredAt = -Infinity, heldUntil = -Infinity } = conditions;
  if (conditions.isPulled) return true;
  const isLimited = (conditions.ratePerSecond ?? conditions.maxConcurrency ?? openedAt) !== undefined;
  return isPaused === true || isThrottled === true || isLimited || heldUntil > now || now - recoveredAt < RAMP_MS;
}

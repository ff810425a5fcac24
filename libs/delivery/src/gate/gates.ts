import {
  Cache,
  HOUR_MS,
  isFromWrongClock,
  isHeld,
  isOnHold,
  isSubscriptionId,
  SECOND_MS,
  type EndpointHealth,
  type Outcome,
} from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';
import { targetNamed, type Target } from '../queue-key.js';
import { FAILURES_TO_OPEN, Gate, isRefusal, PROBE_GAP_MS, RAMP_MS, restrains } from './gate.js';
import type { Conditions, News, Outage, Shut, Tried } from './gate.js';
import { HEALTHY, SharedHealth } from './shared-health.js';

const REMEMBERED_GATES = 10_000;
const MAX_URL_RECORDS = 5000;
/** A URL's first 429 says nothing of its pace, since it may have no other message. Those of 20 say much of their host's. */
const REFUSALS_TO_SLOW = { subscription: 1, url: 2, origin: 20 };
/** A shorter wait stays with the owner, which alone sends to a paced target. A whole origin never waits for longer. */
const LONG_HOLD_MS = 10 * SECOND_MS;
/** A breaker with nothing waiting is never probed. */
const FORGET_IDLE_MS = HOUR_MS;

const FREE: Conditions = {};

/** How a gate's record is found. An origin as a whole has one too, which holds nothing back and only tells its status. */
type Place = Pick<Target, 'name'> & Partial<Target>;

/**
 * Connects each target's `Gate` with the clock and the registry. A delivery to a URL passes two gates, the URL's and its
 * queue's. The queue's counts a URL's failure only when it is the first in a row, so one broken URL shuts out no other.
 * Times that go in or out are the wall clock's, except for a `Shut`'s, which is `elapsed`.
 */
export class Gates {
  /** Of subscriptions and whole origins, which the status shows. */
  readonly endpoints: SharedHealth;
  private readonly urls: SharedHealth;
  /** These keep a rate, so none is dropped while its subscription lasts. */
  private readonly ofSubscriptions = new Map<string, Gate>();
  private readonly ofOthers = new Cache<Gate>(REMEMBERED_GATES);
  private idleSince = new Map<string, number>();

  constructor(private readonly deps: Pick<WorkerDeps, 'registry' | 'clock' | 'logger' | 'observer' | 'tasks'>) {
    const { registry, tasks } = deps;
    const onBreaker = (name: string, isOpen: boolean) => this.announce(name, isOpen);
    this.endpoints = new SharedHealth({ table: registry.endpoints, tasks, limit: Infinity, onBreaker });
    this.urls = new SharedHealth({ table: registry.urls, tasks, limit: MAX_URL_RECORDS, onBreaker });
  }

  of({ name, queue, parent }: Place): Gate {
    if (queue?.kind !== 'subscription')
      return this.ofOthers.get(name, () => new Gate(parent ? REFUSALS_TO_SLOW.url : REFUSALS_TO_SLOW.origin));
    let gate = this.ofSubscriptions.get(name);
    if (!gate) this.ofSubscriptions.set(name, (gate = new Gate(REFUSALS_TO_SLOW.subscription)));
    return gate;
  }

  conditionsOf(place: Place): Conditions {
    const { registry, clock } = this.deps;
    const { name, queue, parent } = place;
    const health = this.healthOf(place).of(name);
    const subscription = queue?.kind === 'subscription' ? registry.subscriptions.get(name) : undefined;
    const isPaused = isOnHold(subscription) || (!parent && registry.tenants.isPaused(queue?.tenant));
    const { ratePerSecond, maxConcurrency, retryRound } = subscription ?? {};
    const isPulled = subscription?.kind === 'pull';
    if (health === HEALTHY && !isPaused && !isPulled && (ratePerSecond ?? maxConcurrency) === undefined) return FREE;

    const now = clock.now();
    const shift = clock.elapsed() - now;
    const past = (at: number | undefined) => (at === undefined || isFromWrongClock(at, now) ? undefined : at + shift);
    // A clock that is ahead must not put the probes off.
    const openedAt = health.openedAt && (health.openedAt > now ? now - PROBE_GAP_MS.most : health.openedAt) + shift;
    const [since = openedAt, until = since] = [past(health.outage?.since), past(health.outage?.until)];
    return {
      isPaused,
      isPulled,
      ratePerSecond,
      maxConcurrency,
      openedAt,
      recoveredAt: past(health.recoveredAt),
      isThrottled: health.throttledAt !== undefined,
      heldUntil: health.holdUntil && isHeld(health, retryRound, now) ? health.holdUntil + shift : undefined,
      passedAt: past(health.passedAt),
      outage: since === undefined || until === undefined ? undefined : { since, until },
    };
  }

  /** Whether only the owner of the target's backlog may send to it now. */
  needsOwner(target: Target): boolean {
    const conditions = this.conditionsOf(target);
    if (conditions !== FREE && restrains(conditions, this.deps.clock.elapsed())) return true;
    return target.parent !== undefined && this.needsOwner(target.parent);
  }

  /** Whether a breaker holds the target's deliveries back. */
  isBroken(target: Target): boolean {
    return (
      this.conditionsOf(target).openedAt !== undefined || (target.parent !== undefined && this.isBroken(target.parent))
    );
  }

  /** Of this one gate. Nothing, if it is open. */
  mayStart(target: Target, isLastTry = false): Shut | undefined {
    const conditions = this.conditionsOf(target);
    return conditions === FREE ? undefined : this.of(target).mayStart(conditions, this.deps.clock.elapsed(), isLastTry);
  }

  /** Counts an attempt at each of its gates, until the returned function is called. */
  start(target: Target, dueAt: number, isLastTry: boolean): (madeRequest: boolean) => void {
    const { clock } = this.deps;
    const now = clock.elapsed();
    const leaveOwn = this.of(target).start(this.conditionsOf(target), now - (clock.now() - dueAt), now, isLastTry);
    const leaveParent = target.parent && this.start(target.parent, dueAt, isLastTry);
    return (madeRequest) => {
      leaveOwn(madeRequest);
      leaveParent?.(madeRequest);
    };
  }

  /** Returns true for a 429 that came while others get through. */
  record(target: Target, tried: Tried): boolean {
    const { clock } = this.deps;
    const { outcome, counts } = tried;
    if (outcome.kind === 'failed' && (outcome.cause === 'blocked' || outcome.cause === 'local')) return false;
    // The wall clock may have stepped during the attempt, so its start is reckoned from its length.
    const startedAt = clock.elapsed() - outcome.durationMs;
    tried = { ...tried, startedAt, dueAt: startedAt - (tried.startedAt - tried.dueAt) };
    const { parent } = target;
    if (!parent) return this.recordAt(target, tried);

    const own = this.conditionsOf(target);
    const whole = this.conditionsOf(parent);
    // A wait is judged by the gate that caused it. The other would take it for time in which nobody tried.
    const prompt = { ...tried, dueAt: startedAt };
    const atUrl = restrains(whole, clock.elapsed()) ? prompt : tried;
    const atQueue = atUrl === tried && restrains(own, clock.elapsed()) ? prompt : tried;
    // A host that cannot be reached opens no URL's breaker, but a URL that was down already is still seen to be.
    const isHosts = isUnreachable(outcome);
    const isOwnExcused = this.recordAt(target, isHosts ? { ...atUrl, counts: false } : atUrl, own);
    // What is known to be this URL's trouble says nothing of its host, but for whether that answers.
    const isOwn = !isSuccess(outcome) && !isHosts && (own.openedAt !== undefined || own.isThrottled);
    if (isOwn && whole.openedAt === undefined) {
      if (!isRefusal(outcome)) this.of(parent).hear(outcome);
      return isOwnExcused;
    }
    if (!isRefusal(outcome)) this.recordAt({ name: target.queue.endpoint }, tried);
    const isFirst = isHosts || this.of(target).misses === 1;
    const isPaced = whole.isThrottled === true && isRefusal(outcome);
    const news = { ...atQueue, outcome: withShortWait(outcome), counts: counts && (isFirst || isPaced) };
    return (this.recordAt(parent, news, whole) && this.conditionsOf(parent).isThrottled === true) || isOwnExcused;
  }

  /** The longest outage among the gates that keep a target's deliveries waiting. */
  outageOf(target: Target): (Outage & { isAnswering: boolean }) | undefined {
    const { clock } = this.deps;
    const [conditions, now] = [this.conditionsOf(target), clock.elapsed()];
    const wider = target.parent && this.outageOf(target.parent);
    const own = restrains(conditions, now) ? this.of(target).outageUnder(conditions) : undefined;
    if (!own) return wider;
    const shift = clock.now() - now;
    if (wider && wider.since <= own.since + shift) return wider;
    // A URL that hangs, on a host that does not.
    const hostAnswers = target.parent !== undefined && !conditions.isThrottled && this.of(target.parent).isAnswering;
    const isAnswering = this.of(target).isAnswering || hostAnswers;
    return { since: Math.round(own.since + shift), until: Math.round(own.until + shift), isAnswering };
  }

  /** The end of the last long time in which the target was not tried, through no fault of its own. */
  excusedAt(target: Target): number {
    const { clock } = this.deps;
    const own = Math.round(this.of(target).excusedAt + clock.now() - clock.elapsed());
    return target.parent ? Math.max(own, this.excusedAt(target.parent)) : own;
  }

  /** Ends the wait that a receiver asked for. A target that `hasMoved` to another URL loses its pace as well. */
  lift(target: Target, hasMoved = false): void {
    this.of(target).lift();
    this.healthOf(target).change(target.name, (health) => {
      const throttledAt = hasMoved ? undefined : health.throttledAt;
      const isSame = health.holdUntil === undefined && health.throttledAt === throttledAt;
      return isSame ? health : { ...health, holdUntil: undefined, throttledAt };
    });
  }

  /** Removes the records that have lost their meaning. `isWaitedFor` gives nothing for those of another owner. */
  tidy(isWaitedFor: (endpoint: string, target?: Target) => boolean | undefined): void {
    const { registry, clock } = this.deps;
    const now = clock.elapsed();
    const idleBefore = this.idleSince;
    this.idleSince = new Map();
    const tidyOne = (place: Place, health: EndpointHealth, isInUse: boolean | undefined) => {
      if (isInUse === undefined) return;
      const { name } = place;
      const { outage, isThrottled, heldUntil, recoveredAt = -Infinity } = this.conditionsOf(place);
      if (outage && !isInUse) this.idleSince.set(name, idleBefore.get(name) ?? now);
      const isDown = outage && now - (this.idleSince.get(name) ?? now) < FORGET_IDLE_MS;
      const isSlowed = heldUntil !== undefined || (isThrottled && this.of(place).needsPace(now));
      const isDeleted = isSubscriptionId(name) && !registry.subscriptions.get(name);
      if (!isDeleted && (isDown || isSlowed || now - recoveredAt < RAMP_MS)) return;
      const { failingSince } = health;
      const rest =
        isDeleted || failingSince === undefined ? HEALTHY : outage || isThrottled ? { failingSince } : health;
      this.healthOf(place).change(name, (current) => (current === health ? rest : current));
    };
    for (const [name, health] of registry.endpoints.entries())
      tidyOne(isSubscriptionId(name) ? targetNamed(name) : { name }, health, isWaitedFor(name));
    for (const [name, health] of registry.urls.entries()) {
      const target = targetNamed(name);
      tidyOne(target, health, isWaitedFor(target.queue.endpoint, target));
    }
    for (const id of this.ofSubscriptions.keys()) if (!registry.subscriptions.get(id)) this.ofSubscriptions.delete(id);
  }

  private healthOf({ queue }: Place): SharedHealth {
    return queue?.kind === 'origin' ? this.urls : this.endpoints;
  }

  private recordAt(place: Place, tried: Tried, conditions = this.conditionsOf(place)): boolean {
    const news = this.of(place).record(conditions, tried, this.deps.clock.elapsed());
    if (news.breaker ?? news.slowDown ?? news.outage) this.share(place, news);
    return news.isExcused === true;
  }

  private share(place: Place, { breaker, slowDown, outage }: News): void {
    const { clock, registry } = this.deps;
    const now = clock.now();
    const shift = now - clock.elapsed();
    const holdRound = registry.subscriptions.get(place.name)?.retryRound;
    this.healthOf(place).change(place.name, (health) => {
      const isOpen = health.openedAt !== undefined;
      if (breaker === 'opens' && !isOpen) health = { ...health, openedAt: now, recoveredAt: undefined };
      if (breaker === 'closes' && isOpen) health = { ...health, openedAt: undefined, recoveredAt: now };
      if (outage === 'over' && health.outage) health = { ...health, outage: undefined };
      if (outage && outage !== 'over' && place.queue)
        health = { ...health, outage: { since: outage.since + shift, until: outage.until + shift } };
      if (!slowDown) return health;
      const { waitMs, othersPass } = slowDown;
      const isLonger = !isHeld(health, holdRound, now) || (health.holdUntil ?? 0) + SECOND_MS < now + waitMs;
      if (isLonger && waitMs >= (health.throttledAt === undefined ? 1 : LONG_HOLD_MS))
        health = { ...health, holdUntil: now + waitMs, heldAt: now, holdRound };
      if (health.throttledAt === undefined) health = { ...health, throttledAt: now };
      return othersPass && health.passedAt === undefined ? { ...health, passedAt: now } : health;
    });
  }

  private announce(name: string, isOpen: boolean): void {
    const { logger } = this.deps;
    const { endpoint, tenant } = targetNamed(name).queue;
    const what = name === endpoint ? 'An endpoint' : 'A part of an endpoint';
    if (isOpen)
      logger.warn(
        { endpoint, tenant },
        `${what} failed ${FAILURES_TO_OPEN} times in a row, or is not polled; its deliveries now wait`,
      );
    else logger.info({ endpoint, tenant }, `${what} has recovered; its backlog is draining`);
  }
}

const isSuccess = (outcome: Outcome) => outcome.kind === 'answered' && outcome.statusCode < 300;

/** That is never one URL's fault. */
const isUnreachable = (outcome: Outcome) =>
  outcome.kind === 'failed' && (outcome.cause === 'dns' || outcome.cause === 'connect' || outcome.cause === 'tls');

function withShortWait(outcome: Outcome): Outcome {
  const isLong = outcome.kind === 'answered' && (outcome.retryAfterMs ?? 0) > LONG_HOLD_MS;
  return isLong ? { ...outcome, retryAfterMs: LONG_HOLD_MS } : outcome;
}

import { SECOND_MS, type Batching } from '@hookstream/model';
import type { Judge } from '../attempt/judge.js';
import type { Report } from '../attempt/lease.js';
import type { WorkerDeps } from '../deps.js';
import type { HasPlace } from '../lanes/lane.js';
import { State, type Row } from '../mirror/schema.js';
import { standingOfRow } from '../mirror/standing.js';
import { urlIn, type QueueKey, type Target } from '../queue-key.js';
import { Alarm } from './alarm.js';
import { planBatch, type Due } from './batch-plan.js';
import { expireSome, type ExpiryDeps } from './expiry.js';
import type { Leases, LeasesDeps, RowLease } from './leases.js';
import { Rescan } from './rescan.js';

const MAX_URLS = 256;
const PAGE = 64;
/** A probe is chosen among this many of the oldest due deliveries and as many of the newest. */
const SAMPLE = { probe: 256, paced: 16 };
const BLOCKED_RECHECK_MS = 50;
/** An attempt that keeps a gate shut may be an earlier claim's, whose end this backlog does not hear of. */
const SHUT_RECHECK_MS = SECOND_MS;
/** A batch that is still filling is counted again no sooner than this. */
const RECOUNT_MS = 100;

export type BacklogDeps = LeasesDeps & ExpiryDeps & Pick<WorkerDeps, 'registry'> & { judge: Judge };

/** Takes a backlog's deliveries with `lease`, and gives them back with `settle`. HTTP push is one, and pull the other. */
export interface Consumer {
  /** The backlog may have something to lease. */
  offer(backlog: Backlog): void;
  /** It has nothing more, and is not to be asked again. */
  forget(backlog: Backlog): void;
}

export interface BacklogOwner {
  readonly partition: number;
  readonly leases: Leases;
  readonly consumer: Consumer;
  canLease(): boolean;
  /** For a row that has proved to be out of date. */
  review(row: Row): void;
  drop(backlog: Backlog): void;
}

/**
 * The due deliveries of one queue. They stay in the mirror, and a consumer takes them with `lease` and gives them back
 * with `settle`. A delivery is leased once at a time, and only through its gates. URLs take turns, each with its oldest
 * delivery, and one whose gate is shut rests until that may open. After each failure at a gate whose target takes
 * nothing, whatever is past its deadline expires.
 *
 * It exists only while the queue has something due, and holds a bounded number of ids however long the backlog is.
 */
export class Backlog {
  readonly key: QueueKey;
  /** How many leases it has given, and how many of those are out. */
  leased = 0;
  private out = 0;
  private readonly alarm: Alarm;
  /** The URLs in the order of their turns, each with its next ids, the first last. */
  private readonly urls = new Map<string, number[]>();
  private readonly resting = new Map<string, () => void>();
  private readonly rescan: Rescan;
  /** Deliveries that are past their deadline untried, and are owed one attempt because the host answers. */
  private lastTries: Row[] = [];
  private lastOutageAt: number | undefined;
  /** The `lastOutageAt` by which `lastTries` were chosen. */
  private expiredAt = -Infinity;
  /** The delivery that an operator asked to have retried, which is the next probe. */
  private preferred: Row | undefined;
  private waitsForPlace = false;
  private recountAt = -Infinity;

  constructor(
    private readonly deps: BacklogDeps,
    private readonly owner: BacklogOwner,
    private readonly whole: Target,
  ) {
    this.key = whole.queue;
    this.alarm = new Alarm(deps, () => this.look());
    this.rescan = new Rescan((after) => deps.queries.dueUrlFrom(owner.partition, this.key, `${after}\u0001`));
  }

  /** Something may be due at a URL, or at any if none is named. */
  wake(url = this.key.kind === 'subscription' ? '' : undefined): void {
    if (url === undefined || (!this.urls.has(url) && this.urls.size >= MAX_URLS)) this.rescan.ask();
    else if (!this.urls.has(url) && !this.resting.has(url)) this.urls.set(url, []);
    this.alarm.set();
  }

  /** A gate's conditions have changed. */
  reconsider(url = '', preferred = this.preferred): void {
    const cancel = this.resting.get(url);
    this.preferred = preferred;
    if (!cancel) return this.alarm.set();
    cancel();
    this.resting.delete(url);
    this.wake(url);
  }

  /** Up to `count` deliveries, whose holder has `ttlMs` to settle them. */
  lease(count: number, ttlMs: number, hasPlace: HasPlace = () => true): RowLease[] {
    const leases: RowLease[] = [];
    this.waitsForPlace = false;
    const asked: HasPlace = (url, bytes) => hasPlace(url, bytes) || !(this.waitsForPlace = true);
    this.alarm.guarded(() => {
      for (let lease; leases.length < count && (lease = this.next(ttlMs, asked));) leases.push(lease);
    });
    return leases;
  }

  /** What one request to a subscription may carry, once that is full or has waited enough. It passes the gate as one. */
  leaseBatch(batching: Batching, ttlMs: number, hasPlace: HasPlace): RowLease[] {
    const { gates, clock } = this.deps;
    // A probe goes alone, so that an endpoint that is down is not sent a whole batch, and costs it no attempts.
    if (!this.owner.canLease() || gates.mayStart(this.whole) || gates.isBroken(this.whole))
      return this.lease(1, ttlMs, hasPlace);
    const leases: RowLease[] = [];
    if (!(this.waitsForPlace = this.urls.has(''))) return leases;
    this.alarm.guarded(() => {
      if (clock.elapsed() < this.recountAt) return this.alarm.set(this.recountAt - clock.elapsed());
      if (!hasPlace('', () => 0)) return;
      const { members, waitMs } = planBatch(this.deps, this.owner.leases, this.eachDue(batching.maxMessages), batching);
      if (members.length === 0) return void this.urls.delete('');
      if (waitMs > 0) {
        this.recountAt = clock.elapsed() + Math.min(waitMs, RECOUNT_MS);
        return this.alarm.set(waitMs);
      }
      let isKeyFree = true;
      for (const due of members) {
        const lease: RowLease | undefined = due.row.behind && !isKeyFree ? undefined : this.give(due, ttlMs);
        if ((isKeyFree = lease !== undefined) && lease) leases.push(lease);
      }
      const [first] = leases;
      if (first) first.leave = gates.start(first.target, first.oldestDueAt, false);
      else this.alarm.set();
    });
    return leases;
  }

  settle(reports: readonly { lease: RowLease; report: Report }[], onFree?: () => void): void {
    const { judge, gates } = this.deps;
    const madeRequest = reports.some(({ report }) => 'outcome' in report);
    const settled = reports.map(({ lease, report }) => {
      const result = judge.resultOf(lease, report);
      this.out--;
      lease.leave?.(madeRequest);
      if (result.attempt?.error !== undefined && gates.outageOf(lease.target)) this.lastOutageAt = result.attempt.at;
      this.reconsider(lease.target.url);
      return { lease, result };
    });
    this.owner.leases.settle(settled, onFree);
  }

  /** For a lease that is out already. */
  adopt(due: Due): RowLease | undefined {
    return this.give(due, 0);
  }

  /** Its consumer has had nobody to give to for so long. That spends no attempt, but counts towards the deadlines. */
  miss(forMs: number): void {
    const { judge, clock } = this.deps;
    for (const lease of this.lease(1, 0)) {
      this.lastOutageAt = clock.now() - forMs;
      this.settle([{ lease, report: judge.missed(lease, forMs) }]);
    }
  }

  /** Whether something is due that neither a gate nor its consumer keeps waiting, and yet nothing is out. */
  isIdleInVain(): boolean {
    const isFree = this.out === 0 && (this.urls.size > 0 || this.resting.size === 0) && !this.waitsForPlace;
    return isFree && !this.deps.gates.mayStart(this.whole);
  }

  stop(): void {
    this.alarm.stop();
    for (const cancel of this.resting.values()) cancel();
    this.owner.consumer.forget(this);
  }

  private look(): void {
    const { owner } = this;
    if (!owner.canLease()) return this.alarm.set(BLOCKED_RECHECK_MS);
    if (this.out === 0 && !this.deps.queries.hasDue(owner.partition, this.whole)) return owner.drop(this);
    this.expire();
    for (let url; this.urls.size < MAX_URLS && (url = this.rescan.next()) !== undefined;) {
      if (!this.urls.has(url) && !this.resting.has(url)) this.urls.set(url, []);
    }
    // A consumer that is full does not even ask.
    this.waitsForPlace = true;
    owner.consumer.offer(this);
  }

  private next(ttlMs: number, hasPlace: HasPlace): RowLease | undefined {
    const { gates, queries } = this.deps;
    if (!this.owner.canLease()) return void this.alarm.set(BLOCKED_RECHECK_MS);
    const mayTake = (id: number, target: Target, isLastTry = false) =>
      !gates.mayStart(target, isLastTry) && hasPlace(target.url, () => queries.sizeOf(id));
    const take: Take = (id, oldestDueAt, isLastTry = false) => this.take(id, ttlMs, oldestDueAt, isLastTry);

    for (let row; (row = this.lastTries[0]) && !gates.mayStart(this.whole, true);) {
      if (!mayTake(row.id, urlIn(this.whole, row.url), true)) break;
      if (this.lastTries.shift() && this.lastTries.length === 0) this.alarm.set();
      const lease = take(row.id, undefined, true);
      if (lease) return lease;
    }
    const shut = gates.mayStart(this.whole);
    if (shut) return void this.alarm.set(this.msUntil(shut.until));
    const chosen = this.choose(this.whole, mayTake, take);
    if (chosen) return chosen;

    for (const [url, ids] of [...this.urls]) {
      const target = urlIn(this.whole, url);
      const until = target.parent && gates.mayStart(target)?.until;
      this.urls.delete(url);
      if (until !== undefined) this.rest(url, until);
      else if (ids.length > 0 || this.turnPage(target, ids)) {
        this.urls.set(url, ids);
        const lease = (target.parent && this.choose(target, mayTake, take)) ?? this.oldest(url, ids, hasPlace, take);
        // With more URLs than fit, each gives up its place after a page.
        if (ids.length === 0 && this.rescan.isPending && this.urls.delete(url)) this.wake();
        if (lease) return lease;
      }
    }
    if (this.rescan.isPending && this.urls.size < MAX_URLS && !this.waitsForPlace) this.alarm.set();
    return undefined;
  }

  private turnPage(target: Target, ids: number[]): boolean {
    const { leases, partition } = this.owner;
    const due = this.deps.queries.due(partition, target, leases.size + PAGE);
    const free = due.filter((id) => !leases.has(id));
    return ids.push(...free.slice(0, Math.max(PAGE, due.length - free.length)).reverse()) > 0;
  }

  private oldest(url: string, ids: number[], hasPlace: HasPlace, take: Take): RowLease | undefined {
    for (let id; (id = ids.at(-1)) !== undefined;) {
      if (!hasPlace(url, () => this.deps.queries.sizeOf(id))) return undefined;
      const lease = take(ids.pop() ?? id);
      if (lease) return lease;
    }
    return void this.alarm.set();
  }

  /**
   * When few attempts may pass a gate, the oldest deliveries must not get them all, since they may be the very cause.
   * Every second one goes to the newest of those tried least. The other probes are drawn by lot among those.
   */
  private choose(target: Target, mayTake: (id: number, target: Target) => boolean, take: Take): RowLease | undefined {
    const { gates, queries, clock } = this.deps;
    const { openedAt, isThrottled, isPulled } = gates.conditionsOf(target);
    const isPacedHost = isThrottled === true && !target.parent && this.key.kind === 'origin';
    if (isPulled || (openedAt === undefined && !isPacedHost)) return undefined;
    const isNewest = gates.of(target).starts % 2 === 0;
    if (openedAt === undefined && !isNewest) return undefined;
    const sample = queries
      .sample(this.owner.partition, target, openedAt === undefined ? SAMPLE.paced : SAMPLE.probe)
      .filter(({ id }) => !this.owner.leases.has(id))
      .sort((one, other) => one.attempts - other.attempts || other.id - one.id);
    const oldestDueAt = Math.min(...sample.map(({ dueAt }) => dueAt));
    const least = sample.filter(({ attempts }) => attempts === sample[0]?.attempts).length;
    const preferred = this.preferred && (!target.parent || this.preferred.url === target.url) ? [this.preferred] : [];
    if (preferred.length > 0) this.preferred = undefined;
    const found = [...preferred, ...sample.slice(isNewest ? 0 : Math.floor(clock.random() * least))].find(
      ({ id, url }) => mayTake(id, urlIn(this.whole, url)),
    );
    return found && take(found.id, oldestDueAt);
  }

  private take(id: number, ttlMs: number, oldestDueAt: number | undefined, isLastTry: boolean): RowLease | undefined {
    const due = this.ifDue(id);
    const lease = due && this.give(due, ttlMs, oldestDueAt);
    if (lease) lease.leave = this.deps.gates.start(lease.target, lease.oldestDueAt, isLastTry);
    return lease;
  }

  private give({ row, progress }: Due, ttlMs: number, oldestDueAt?: number): RowLease | undefined {
    const lease = this.owner.leases.take(row, progress, ttlMs, oldestDueAt);
    if (!lease) return undefined;
    this.leased++;
    this.out++;
    return lease;
  }

  /** Oldest first. */
  private *eachDue(limit: number): Generator<Due> {
    const { leases, partition } = this.owner;
    for (const id of this.deps.queries.due(partition, this.whole, leases.size + limit)) {
      const due = this.ifDue(id);
      if (due) yield due;
    }
  }

  /** A note, a pause or the clock may have changed it since its id was read. */
  private ifDue(id: number): Due | undefined {
    const { queries } = this.deps;
    const row = this.owner.leases.has(id) ? undefined : queries.row(id);
    if (row?.state !== State.Due) return undefined;
    const { state, progress } = standingOfRow(this.deps, row);
    return state === State.Due ? { row, progress } : void this.owner.review(row);
  }

  private rest(url: string, until: number): void {
    const cancel = this.deps.clock.after(this.msUntil(until), () => this.reconsider(url));
    this.resting.set(url, cancel);
  }

  private msUntil(opening: number): number {
    return opening === Infinity ? SHUT_RECHECK_MS : opening - this.deps.clock.elapsed();
  }

  private expire(): void {
    const { leases, partition } = this.owner;
    const failedAt = this.lastOutageAt;
    // Last tries can be slow, behind a rate, and must not keep the others from expiring.
    if (failedAt === undefined || (this.lastTries.length > 0 && Math.abs(failedAt - this.expiredAt) < SECOND_MS))
      return;
    this.expiredAt = failedAt;
    const queue = { partition, leases, whole: this.whole, failedAt, ifDue: (id: number) => this.ifDue(id) };
    const { lastTries, mayHaveMore } = expireSome(this.deps, queue);
    this.lastTries = lastTries;
    if (mayHaveMore && lastTries.length === 0) this.alarm.set(leases.hasRoomForEnding() ? 0 : BLOCKED_RECHECK_MS);
  }
}

type Take = (id: number, oldestDueAt?: number, isLastTry?: boolean) => RowLease | undefined;

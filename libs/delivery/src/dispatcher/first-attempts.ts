import { every, SHARE_FROM_BYTES, type Delivery, type Parked, type Progress } from '@hookstream/model';
import type { Judge } from '../attempt/judge.js';
import { deadResult, type DeliveryResult, type Lease } from '../attempt/lease.js';
import { isPaused, isVoid } from '../attempt/may-send.js';
import type { Push } from '../attempt/push.js';
import type { WorkerDeps } from '../deps.js';
import type { Gates } from '../gate/gates.js';
import type { QueuedJob } from '../lanes/lane.js';
import type { Lanes } from '../lanes/lanes.js';
import { LinkedList, type ListNode } from '../linked-list.js';
import { targetOf } from '../queue-key.js';
import type { OutcomeWriter } from '../writers/outcome-writer.js';
import { lineOf, type KeyWatcher, type WaitingKeys } from './waiting-keys.js';

/** Together, the longest that a delivery holds its offset before it is parked: one second. */
const PARK_AFTER_MS = 900;
const SWEEP_MS = 100;
const OVERFLOW = 'Its tenant has as many deliveries waiting as its limits.waiting allows';

interface FirstAttempt extends QueuedJob {
  /** Its partition's. A batch has deliveries of many. */
  owner: FirstAttempts;
  delivery: Delivery;
  payload: Buffer;
  /** Lets go of the record's offset. */
  release: () => void;
  /** Its place among the undecided. It has none once it is parked or has ended. */
  node: ListNode<FirstAttempt> | undefined;
  /** With an ordering key: the undecided of its line. */
  order: { line: string; node: ListNode<FirstAttempt> } | undefined;
  /** With a large payload: its message's deliveries to the same partition of `pending`, itself included. */
  sharers: FirstAttempt[] | undefined;
  /** Once its request has started. */
  lease: Lease | undefined;
  /** All that were to go in that request. */
  batch: object | undefined;
  /** Once that has failed, and is to be made again. */
  failed: DeliveryResult | undefined;
}

/** The next of its ordering key. */
const behind = ({ order }: FirstAttempt) => order?.node.next?.item;
const isReady = ({ place }: FirstAttempt) => place?.isReady === true && place.node.item !== undefined;

export type FirstAttemptsDeps = Pick<WorkerDeps, 'registry' | 'clock' | 'tasks'> & {
  push: Push;
  judge: Judge;
  gates: Gates;
  lanes: Lanes;
  outcomes: OutcomeWriter;
  waitingKeys: WaitingKeys;
  waitingLimits: { reserve(delivery: Delivery): (() => void) | undefined };
};

/**
 * Tries each delivery of a partition once, or parks it in `pending`. Its offset is released only when the log has what
 * came next. A delivery is parked when it needs its endpoint's owner, when its attempt fails, and when it is still
 * undecided after a second. If its request is under way then, the parked copy carries the lease, and a note settles it.
 *
 * Deliveries of one ordering key stand in a line, whose first may start once `pending` has none of that key. They are
 * parked in that order too. With batches, those behind the first may go in its request.
 * A large payload is parked once for a partition, for all its undecided deliveries there.
 */
export class FirstAttempts implements KeyWatcher {
  /** Oldest first. */
  private readonly undecided = new LinkedList<FirstAttempt>();
  private readonly lines = new Map<string, LinkedList<FirstAttempt>>();
  /** Whether this node knows which keys the partition's earlier owners left waiting. */
  private keys: 'unknown' | 'learning' | 'known' = 'unknown';
  private stopSweeping: (() => void) | undefined;
  private mode: 'sending' | 'parking' | 'abandoned' = 'sending';

  constructor(
    private readonly deps: FirstAttemptsDeps,
    private readonly isHeld: () => boolean,
  ) {}

  /** Takes all the deliveries of one message, and calls `release` once for each. */
  begin(deliveries: readonly Delivery[], payload: Buffer, release: () => void): void {
    const { clock, lanes, outcomes } = this.deps;
    if (this.mode === 'abandoned' || deliveries.length === 0) return;
    const attempts = deliveries.map((delivery) => this.add(delivery, payload, release));
    if (attempts.length > 1 && payload.length >= SHARE_FROM_BYTES) {
      const byPartition: FirstAttempt[][] = [];
      for (const one of attempts)
        (one.sharers = byPartition[outcomes.partitionOf(one.delivery.endpoint)] ??= []).push(one);
    }
    this.stopSweeping ??= every(clock, SWEEP_MS, () => this.sweep());
    // Those that can start do so before a sharer takes them along to `pending`.
    const waiting = attempts.filter((attempt) => {
      if (this.mustWait(attempt)) return true;
      if (attempt.node) lanes.offer(attempt, this.isNext(attempt));
      return false;
    });
    for (const attempt of waiting) this.park(attempt);
  }

  onFree(line: string): void {
    for (let next = this.lines.get(line)?.first; next && !next.lease && this.isNext(next); next = behind(next))
      if (!isReady(next)) this.deps.lanes.offer(next);
  }

  /** The cancel waits in `pending` for its delivery, which must not start meanwhile when its line comes free. */
  onCancel(): void {
    for (const attempt of this.undecided.toArray()) if (attempt.order && !attempt.lease) this.park(attempt);
  }

  /** Starts no more requests. Those under way end, or are parked, within a second. */
  drain(): void {
    if (this.mode === 'sending') this.mode = 'parking';
    for (const attempt of this.undecided.toArray()) if (!attempt.lease) this.park(attempt);
  }

  /** The next owner starts from the commit, so whatever is not yet parked is its work now. */
  abandon(): void {
    this.mode = 'abandoned';
    for (const attempt of this.undecided.toArray()) this.deps.lanes.withdraw(attempt);
    this.stopSweeping?.();
    this.deps.waitingKeys.watchers.delete(this);
  }

  private add(delivery: Delivery, payload: Buffer, release: () => void): FirstAttempt {
    const attempt: FirstAttempt = {
      owner: this,
      delivery,
      payload,
      release,
      target: targetOf(delivery),
      bytes: payload.length,
      offeredAt: this.deps.clock.elapsed(),
      node: undefined,
      place: undefined,
      order: undefined,
      sharers: undefined,
      lease: undefined,
      batch: undefined,
      failed: undefined,
      start: (batch = [attempt]) => this.start(batch),
      overflow: () => this.park(attempt),
    };
    attempt.node = this.undecided.add(attempt);
    if (!delivery.sequence) return attempt;
    if (this.keys === 'unknown') this.learnKeys();
    const line = lineOf(delivery);
    let others = this.lines.get(line);
    if (!others) this.lines.set(line, (others = new LinkedList()));
    attempt.order = { line, node: others.add(attempt) };
    return attempt;
  }

  private learnKeys(): void {
    const { waitingKeys, tasks } = this.deps;
    const isWanted = () => this.mode === 'sending';
    this.keys = 'learning';
    waitingKeys.watchers.add(this);
    const learnt = tasks.keepTrying('learn which ordering keys wait', () => waitingKeys.catchUp(isWanted), isWanted);
    void learnt.then(() => (this.keys = 'known')).catch(() => undefined);
  }

  /** Whether it needs its endpoint's one owner, the scheduler, before any attempt. */
  private mustWait({ delivery, target, order }: FirstAttempt): boolean {
    const { registry, gates, clock } = this.deps;
    const { endpoint, message, unfiltered } = delivery;
    if (this.mode !== 'sending' || unfiltered || (message.deliverAt ?? 0) > clock.now()) return true;
    if (order && (this.keys !== 'known' || !this.isHeld())) return true;
    return isPaused(registry, endpoint, message) || gates.needsOwner(target);
  }

  /** `batch` is the request that is starting, which the one before it must be in. */
  private isNext({ order, delivery }: FirstAttempt, batch?: object): boolean {
    const { waitingKeys, registry } = this.deps;
    const before = order?.node.previous?.item;
    if (!before) return !order || !waitingKeys.has(order.line);
    if (batch) return before.batch === batch;
    return isReady(before) && registry.subscriptions.get(delivery.endpoint)?.batch !== undefined;
  }

  private start(batch: readonly FirstAttempt[]): Promise<unknown> | undefined {
    const { push, judge, lanes, clock, tasks } = this.deps;
    const [now, ttlMs] = [clock.now(), push.ttlMs(batch[0]?.delivery.endpoint ?? '')];
    const leases: (Lease & { attempt: FirstAttempt })[] = [];
    for (const attempt of batch) {
      const { owner, delivery, payload, target } = attempt;
      if (!attempt.node) continue;
      // A gate may have shut, or a replay have joined its key, while it was queued.
      if (owner.mustWait(attempt) || !owner.isNext(attempt, batch)) {
        owner.park(attempt);
        continue;
      }
      const progress = { attempts: 0, dueAt: now, setAt: now };
      const lease = { delivery, payload, progress, target, oldestDueAt: now, ttlMs, endsAt: now + ttlMs, attempt };
      [attempt.lease, attempt.batch] = [lease, batch];
      leases.push(lease);
    }
    if (leases.length === 0) return undefined;
    // The rest of a key, for which the batch had no room, waits for its answer.
    for (const { attempt } of leases)
      for (let next = behind(attempt); next && isReady(next); next = behind(next)) lanes.offer(next, false);
    const sent = push.send(leases);
    tasks.run(
      sent.then((reports) => {
        for (const { lease, report } of reports)
          lease.attempt.owner.settle(lease.attempt, lease, judge.resultOf(lease, report));
      }),
    );
    return sent;
  }

  private settle(attempt: FirstAttempt, lease: Lease, result: DeliveryResult): void {
    const { outcomes, tasks } = this.deps;
    const { delivery, payload } = attempt;
    if (!attempt.node) return tasks.run(outcomes.reportLate(delivery, payload, result));
    if (result.status === 'pending' && this.mode !== 'abandoned') {
      attempt.failed = result;
      return this.park(attempt);
    }
    const recorded = outcomes.record(delivery, payload, result);
    if (!attempt.order || result.status !== 'dead') return (this.end(attempt), tasks.after(recorded, attempt.release));
    // The next of its key waits for the dead letter, and may have it parked meanwhile.
    tasks.after(recorded, () => {
      lease.stopRenewing?.();
      if (!attempt.node) return tasks.run(outcomes.writeNote(delivery, { ...result.progress, end: 'settled' }));
      this.end(attempt);
      attempt.release();
    });
  }

  private end(attempt: FirstAttempt): void {
    this.decide(attempt);
    if (attempt.order && this.mode !== 'abandoned') this.onFree(attempt.order.line);
  }

  private decide(attempt: FirstAttempt): void {
    const { node, order } = attempt;
    attempt.node = undefined;
    this.undecided.remove(node);
    this.deps.lanes.withdraw(attempt);
    const others = order && this.lines.get(order.line);
    if (order && others?.remove(order.node) && others.size === 0) this.lines.delete(order.line);
  }

  private sweep(): void {
    const before = this.deps.clock.elapsed() - PARK_AFTER_MS;
    for (let attempt; (attempt = this.undecided.first);) {
      if (attempt.offeredAt > before) return;
      if (isReady(attempt)) this.deps.lanes.overflowBatch(attempt);
      this.park(attempt);
    }
    this.stopSweeping?.();
    this.stopSweeping = undefined;
  }

  private park(first: FirstAttempt): void {
    const { outcomes, tasks, waitingKeys } = this.deps;
    if (!first.node || this.mode === 'abandoned') return;
    const attempts = first.sharers?.filter(({ node }) => node) ?? [first];
    for (const attempt of attempts) {
      const others = attempt.order && this.lines.get(attempt.order.line);
      for (let earlier; (earlier = others?.first) && earlier !== attempt;) this.park(earlier);
    }
    const parked: Parked[] = [];
    const whenWritten: (() => void)[] = [];
    for (const attempt of attempts) {
      const { delivery, payload, release, failed, order } = attempt;
      this.decide(attempt);
      const { progress, giveBack, result = failed } = this.wayToWait(attempt);
      const recorded = result && outcomes.record(delivery, payload, result);
      // It is awaited only once the park is written, and a stop fails both.
      recorded?.catch(() => undefined);
      if (progress) parked.push({ delivery, progress });
      if (progress && order) waitingKeys.add(delivery);
      whenWritten.push(() => (giveBack?.(), recorded ? tasks.after(recorded, release) : release()));
      if (!progress && order) tasks.run(Promise.resolve(recorded).then(() => this.onFree(order.line)));
    }
    const written = outcomes.park(parked, first.payload);
    for (const step of whenWritten) tasks.after(written, step);
  }

  /** The progress to park it with, or the result that ends it instead. */
  private wayToWait({ delivery, target, order, lease, failed, offeredAt }: FirstAttempt): WayToWait {
    const { registry, outcomes, gates, waitingKeys, waitingLimits, clock } = this.deps;
    const { endpoint, message } = delivery;
    // A request that is under way is not waiting, and counts against no limit.
    if (lease && !failed) return { progress: outcomes.publish(lease) };
    const now = clock.now();
    // The time that it has waited for its batch to fill is not waited again.
    const waitedMs = registry.subscriptions.get(endpoint)?.batch ? Math.floor(clock.elapsed() - offeredAt) : 0;
    const dueAt = Math.max(message.deliverAt ?? 0, now - waitedMs);
    const progress = failed?.progress ?? { attempts: 0, dueAt, setAt: dueAt === message.deliverAt ? undefined : now };
    if (!failed && isVoid(registry, endpoint, message)) return { result: { status: 'cancelled', progress } };
    if (!failed && dueAt <= now && (gates.needsOwner(target) || (order && waitingKeys.has(order.line)))) {
      const routedAt = now - (clock.elapsed() - offeredAt);
      delivery.routedAfterMs = Math.max(0, Math.round(routedAt - Math.max(message.acceptedAt, message.deliverAt ?? 0)));
    }
    const giveBack = waitingLimits.reserve(delivery);
    if (giveBack) return { progress, giveBack };
    return { result: { ...failed, ...deadResult('overflow', progress, failed ? undefined : OVERFLOW) } };
  }
}

interface WayToWait {
  progress?: Progress;
  giveBack?: () => void;
  result?: DeliveryResult;
}

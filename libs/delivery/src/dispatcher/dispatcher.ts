import type { Claim, ClaimHandler, LogRecord } from '@hookstream/log';
import {
  decodeEvent,
  directDelivery,
  FIRST_RUN,
  payloadBytesOf,
  SECOND_MS,
  sleep,
  type Delivery,
  type Message,
  type DueWork,
} from '@hookstream/model';
import { Deduplicator, type Repeats } from '@hookstream/repeats';
import { deadResult } from '../attempt/lease.js';
import type { WorkerDeps } from '../deps.js';
import { FetchBuffer } from './fetch-buffer.js';
import { FirstAttempts, type FirstAttemptsDeps } from './first-attempts.js';
import { OffsetTracker } from './offset-tracker.js';
import type { Route, Router } from './router.js';

/** One step ends at whichever comes first, so that other partitions and the API get their turn. */
const STEP = { records: 256, deliveries: 2048 };
const MAX_UNCOMMITTED_RECORDS = 50_000;
const BLOCKED_RECHECK_MS = 20;
const SAVE_AFTER_MS = 5 * SECOND_MS;

export type DispatcherDeps = FirstAttemptsDeps &
  Pick<WorkerDeps, 'log' | 'settings'> & {
    router: Router;
    repeats: Repeats<Deduplicator>;
    fetched: { bytes: number };
  };

type Plan = { record: LogRecord } & (
  | { kind: 'repeat' }
  | { kind: 'unreadable'; cause: string }
  | { kind: 'conflict'; message: Message; payload: Buffer }
  | { kind: 'first'; message: Message; payload: Buffer; routes: Route[] }
);

/**
 * Works through one partition of `events.<type>` or `ordered`: it drops repeats, routes each message, and gives each
 * delivery its first attempt or parks it in `pending`.
 *
 * It is `owning` from the claim on, and fetched records move it, a step at a time. It stands still while the claim is
 * in doubt, the log is slow to take outcomes, the lanes are full or too many records are uncommitted. A rebalance or a
 * stop makes it `releasing`: it takes no new record, and parks what has not started. It is `gone` once the records that
 * it began are settled, or at once when the claim is lost.
 *
 * An offset is committed only when the log holds what came next for every delivery of that record and of all before it,
 * so a crash can repeat a delivery but cannot lose one. A slow endpoint's deliveries are parked after a second, so it
 * does not hold the partition.
 */
export class Dispatcher implements ClaimHandler {
  private readonly buffer: FetchBuffer;
  private readonly offsets: OffsetTracker;
  private readonly firstAttempts: FirstAttempts;
  private readonly deduplicator: Deduplicator;
  private running: Promise<void> | undefined;
  private state: 'owning' | 'releasing' | 'gone' = 'owning';
  private cancelSave: (() => void) | undefined;
  private onGone: (() => void) | undefined;

  constructor(
    private readonly deps: DispatcherDeps,
    readonly claim: Claim,
    /** Absent for `ordered`, which holds every type. */
    private readonly eventType: string | undefined,
  ) {
    this.buffer = new FetchBuffer(claim, deps.fetched);
    this.offsets = new OffsetTracker((offset) => claim.commit(offset));
    this.firstAttempts = new FirstAttempts(deps, () => claim.isHeld());
    const settledOffset = () => this.offsets.settled?.offset ?? -1;
    this.deduplicator = new Deduplicator(deps.repeats, claim, { isOwning: this.isOwning, settledOffset });
  }

  /** Absent when it has nothing to do. */
  dueWork(): DueWork | undefined {
    const { topic, partition, firstOffset } = this.claim;
    if (this.state === 'gone' || (this.offsets.size === 0 && !this.running)) return undefined;
    const next = (this.offsets.settled?.offset ?? firstOffset - 1) + 1;
    const { progress } = this.deduplicator;
    const why = progress === undefined ? 'is not dealt with' : 'waits for earlier ids to be read';
    return {
      subject: `${topic}/${partition}`,
      mark: `${next} ${progress ?? ''}`,
      cause: `the record at offset ${next} ${why}`,
    };
  }

  onRecords(records: LogRecord[]): void {
    if (!this.isOwning() || records.length === 0) return;
    this.buffer.add(records);
    if (!this.running) this.deps.tasks.run((this.running = this.run()));
  }

  async release(): Promise<void> {
    if (!this.isOwning()) return;
    this.state = 'releasing';
    this.firstAttempts.drain();
    // A record that has a hold is being dispatched to its end, and one that has none is left whole to the next owner.
    await Promise.race([this.offsets.empty(), new Promise<void>((resolve) => (this.onGone = resolve))]);
    this.abandon();
  }

  abandon(): void {
    if (this.state === 'gone') return;
    this.state = 'gone';
    this.firstAttempts.abandon();
    this.buffer.clear();
    this.save();
    this.deduplicator.close();
    this.onGone?.();
  }

  private readonly isOwning = () => this.state === 'owning';

  private async run(): Promise<void> {
    const { tasks, clock } = this.deps;
    for (let records; (records = this.buffer.peek(STEP.records)).length > 0 && this.isOwning();) {
      const step = records;
      const plans = (await tasks.keepTrying('dispatch', () => this.plan(step), this.isOwning)) ?? [];
      for (const plan of plans) {
        while (this.isOwning() && this.isBlocked()) await sleep(clock, BLOCKED_RECHECK_MS);
        if (!this.isOwning()) break;
        if (plan.kind === 'first') await this.dispatch(plan);
        else this.skip(plan);
      }
      if (!this.isOwning()) break;
      this.buffer.drop(plans.length);
      this.cancelSave ??= clock.after(SAVE_AFTER_MS, () => this.save());
      if (this.buffer.peek(1).length > 0) await sleep(clock, 0);
    }
    this.running = undefined;
  }

  private isBlocked(): boolean {
    return !this.claim.isHeld() || this.deps.outcomes.isBehind() || this.offsets.size >= MAX_UNCOMMITTED_RECORDS;
  }

  /** Writes nothing to the log, so it can be tried again after any failure. */
  private async plan(records: LogRecord[]): Promise<Plan[]> {
    await this.deps.registry.sync();
    if (!this.isOwning()) return [];
    const routing = this.deps.router.batch();
    const plans: Plan[] = [];
    let deliveries = 0;
    const fetchedOffset = records.at(-1)?.offset ?? 0;
    for (const record of records) {
      const event = decodeEvent(record);
      const kind = this.deduplicator.check(record, 'unreadable' in event ? undefined : event, fetchedOffset);
      if (typeof kind === 'function') {
        // Those before it go on. Those behind it cannot: its offset holds the commit, so a stop would repeat them.
        if (plans.length === 0) await kind();
        break;
      }
      if ('unreadable' in event) {
        plans.push({ kind: 'unreadable', record, cause: event.unreadable });
        continue;
      }
      const { message } = event;
      const payload = detach(event.payload);
      const routes = kind === 'first' ? routing.route(message, payload) : [];
      plans.push({ kind, record, message, payload, routes });
      if ((deliveries += routes.length) >= STEP.deliveries) break;
    }
    await routing.filtered();
    return plans;
  }

  private async dispatch({ record, message, payload, routes: all }: Plan & { kind: 'first' }): Promise<void> {
    const { outcomes, lanes, tasks, clock } = this.deps;
    const { offset } = record;
    const sequence = this.sequenceOf({ record, message });
    const routes = all.filter((route) => !route.refused);
    const hold = this.offsets.hold(record, routes.length + 1);
    const release = () => this.offsets.release(hold);
    const stored = { topic: this.claim.topic, partition: this.claim.partition, offset };
    const routed = routes.map((route) => route.delivery);
    tasks.after(outcomes.recordRouted(message, stored, routed, payloadBytesOf(message, payload)), release);
    if (lanes.isFull()) await lanes.room();
    if (this.state === 'gone') return;
    const deliveries = [];
    for (const { delivery, filterError } of routes) {
      if (sequence) delivery.sequence = sequence;
      if (filterError === undefined) deliveries.push(delivery);
      else {
        const error = this.deps.registry.vault.storedError(message, `The filter failed: ${filterError}`);
        const result = deadResult('rejected', { attempts: 0, dueAt: clock.now() }, error);
        tasks.after(outcomes.record(delivery, payload, result), release);
      }
    }
    this.firstAttempts.begin(deliveries, payload, release);
  }

  private sequenceOf({ record, message }: { record: LogRecord; message: Message }): Delivery['sequence'] {
    if (message.orderingKey === undefined) return undefined;
    return { epoch: this.deps.registry.epoch, leaderEpoch: record.epoch, offset: record.offset };
  }

  private skip(plan: Exclude<Plan, { kind: 'first' }>): void {
    const { outcomes, tasks } = this.deps;
    const hold = this.offsets.hold(plan.record, 1);
    if (plan.kind === 'repeat') return this.offsets.release(hold);
    const written =
      plan.kind === 'conflict'
        ? outcomes.deadLetters.writeDelivery(
            { ...unrouted(plan.message), sequence: this.sequenceOf(plan) },
            plan.payload,
            'id_conflict',
            CONFLICT,
          )
        : outcomes.deadLetters.writeUnreadable(plan.record, this.claim, plan.cause, this.eventType);
    tasks.after(written, () => this.offsets.release(hold));
  }

  private save(): void {
    this.cancelSave?.();
    this.cancelSave = undefined;
    this.deps.tasks.attempt('save the ids seen', () => this.deduplicator.save());
  }
}

const CONFLICT = {
  attempts: 0,
  dueAt: 0,
  lastError: 'Its id was first used with another body, content type, method, header or deliverAt',
};

/** A conflicting repeat makes one dead letter, however many subscriptions it would have reached. */
function unrouted(message: Message) {
  if (message.url !== undefined) return directDelivery(message, message.url);
  return { key: `${message.recordId}..${FIRST_RUN}`, endpoint: '', message };
}

/** A payload is a slice of a whole fetch, which one hanging attempt would otherwise keep in memory. */
function detach(payload: Buffer): Buffer {
  return payload.buffer.byteLength > 2 * payload.length + Buffer.poolSize ? Buffer.from(payload) : payload;
}

import type { Claim, ClaimHandler, LogRecord } from '@hookstream/log';
import { decodeEvent, directDelivery, FIRST_RUN, SECOND_MS, sleep, type Message } from '@hookstream/model';
import { givenUp } from '../attempt/result.js';
import type { Given } from '../given.js';
import { FirstAttempts, type FirstAttemptParts } from './first-attempts.js';
import { Inbox } from './inbox.js';
import { Offsets } from './offsets.js';
import { Repeats } from './repeats.js';
import type { Route, Router } from './router.js';
import type { SeenStore } from './seen-store.js';

/** One step ends at whichever comes first, so that other partitions and the API get their turn. */
const STEP = { records: 256, deliveries: 2048 };
const MAX_UNCOMMITTED_RECORDS = 50_000;
const BLOCKED_RECHECK_MS = 20;
const SAVE_AFTER_MS = 5 * SECOND_MS;

export type DispatcherParts = FirstAttemptParts &
  Pick<Given, 'log' | 'settings'> & { router: Router; seen: SeenStore; inboxes: { bytes: number } };

type Plan = { record: LogRecord } & (
  | { kind: 'repeat' }
  | { kind: 'unreadable'; cause: string }
  | { kind: 'conflict'; message: Message; payload: Buffer }
  | { kind: 'first'; message: Message; payload: Buffer; routes: Route[] }
);

/** Works through one partition of `events.<type>` or `ordered`: drops repeats, routes, and commits what is settled. */
export class Dispatcher implements ClaimHandler {
  private readonly inbox: Inbox;
  private readonly offsets: Offsets;
  private readonly firstAttempts: FirstAttempts;
  private repeats: Repeats | undefined;
  private running: Promise<void> | undefined;
  private state: 'owning' | 'releasing' | 'gone' = 'owning';
  private cancelSave: (() => void) | undefined;
  private onGone: (() => void) | undefined;

  constructor(
    private readonly parts: DispatcherParts,
    private readonly claim: Claim,
    /** Absent for `ordered`, which holds every type. */
    private readonly eventType: string | undefined,
  ) {
    this.inbox = new Inbox(claim, parts.inboxes);
    this.offsets = new Offsets((offset) => claim.commit(offset));
    this.firstAttempts = new FirstAttempts(parts);
  }

  onRecords(records: LogRecord[]): void {
    if (!this.isOwning() || records.length === 0) return;
    this.inbox.add(records);
    if (!this.running) this.parts.tasks.run((this.running = this.run()));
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
    this.inbox.clear();
    this.save();
    this.repeats?.close();
    this.onGone?.();
  }

  private readonly isOwning = () => this.state === 'owning';

  private async run(): Promise<void> {
    const { tasks, clock } = this.parts;
    for (let records; (records = this.inbox.peek(STEP.records)).length > 0 && this.isOwning();) {
      const step = records;
      const plans = (await tasks.persist('dispatch', () => this.plan(step), this.isOwning)) ?? [];
      for (const plan of plans) {
        while (this.isOwning() && this.isBlocked()) await sleep(clock, BLOCKED_RECHECK_MS);
        if (!this.isOwning()) break;
        if (plan.kind === 'first') await this.dispatch(plan);
        else this.setAside(plan);
      }
      if (!this.isOwning()) break;
      this.inbox.drop(plans.length);
      this.cancelSave ??= clock.after(SAVE_AFTER_MS, () => this.save());
      if (this.inbox.peek(1).length > 0) await sleep(clock, 0);
    }
    this.running = undefined;
  }

  private isBlocked(): boolean {
    return !this.claim.isHeld() || this.parts.outbox.isBehind() || this.offsets.size >= MAX_UNCOMMITTED_RECORDS;
  }

  /** Writes nothing to the log, so it can be tried again after any failure. */
  private async plan(records: LogRecord[]): Promise<Plan[]> {
    const repeats = this.repeats ?? (records[0] && (await this.recall(records[0])));
    await this.parts.registry.sync();
    if (!repeats || !this.isOwning()) return [];
    const routing = this.parts.router.batch();
    const plans: Plan[] = [];
    let deliveries = 0;
    for (const record of records) {
      const event = decodeEvent(record);
      if ('unreadable' in event) {
        repeats.judge(record);
        plans.push({ kind: 'unreadable', record, cause: event.unreadable });
        continue;
      }
      const kind = repeats.judge(record, event);
      const { message } = event;
      const payload = detach(event.payload);
      const routes = kind === 'first' ? routing.route(message, payload) : [];
      plans.push({ kind, record, message, payload, routes });
      if ((deliveries += routes.length) >= STEP.deliveries) break;
    }
    await routing.filtered();
    return plans;
  }

  private async recall(first: LogRecord): Promise<Repeats | undefined> {
    const { log, seen: store, clock, settings, tasks } = this.parts;
    const at = { topic: this.claim.topic, partition: this.claim.partition };
    const repeats = await Repeats.before(
      first,
      { log, store, clock, windowMs: settings.idempotencyWindowMs, at },
      this.isOwning,
    );
    if (repeats) tasks.run(tasks.persist('read earlier ids back', () => repeats.fillGap(this.isOwning), this.isOwning));
    return (this.repeats = repeats);
  }

  private async dispatch({ record, message, payload, routes: all }: Plan & { kind: 'first' }): Promise<void> {
    const { outbox, lanes, tasks, registry, clock } = this.parts;
    const { offset } = record;
    const routes = all.filter((route) => !route.refused);
    const hold = this.offsets.hold(offset, routes.length + 1);
    const release = () => this.offsets.release(hold);
    const stored = { topic: this.claim.topic, partition: this.claim.partition, offset };
    tasks.run(
      outbox
        .routed(
          message,
          stored,
          routes.map((route) => route.delivery),
        )
        .then(release),
    );
    for (const { delivery, filterError } of routes) {
      if (outbox.writer.isFull()) await outbox.writer.room();
      if (lanes.isFull()) await lanes.room();
      if (this.state === 'gone') return;
      if (message.orderingKey !== undefined) delivery.sequence = { epoch: registry.epoch, offset };
      if (filterError === undefined) this.firstAttempts.begin(delivery, payload, release);
      else {
        const result = givenUp('rejected', { attempts: 0, dueAt: clock.now() }, `The filter failed: ${filterError}`);
        tasks.run(outbox.record(delivery, payload, result).then(release));
      }
    }
  }

  private setAside(plan: Exclude<Plan, { kind: 'first' }>): void {
    const { outbox, tasks } = this.parts;
    const hold = this.offsets.hold(plan.record.offset, 1);
    if (plan.kind === 'repeat') return this.offsets.release(hold);
    const written =
      plan.kind === 'unreadable'
        ? outbox.deadLetters.ofUnreadable(plan.record, this.claim, plan.cause, this.eventType)
        : outbox.deadLetters.ofDelivery(unrouted(plan.message), plan.payload, 'id_conflict', CONFLICT);
    tasks.run(written.then(() => this.offsets.release(hold)));
  }

  private save(): void {
    this.cancelSave?.();
    this.cancelSave = undefined;
    try {
      this.repeats?.save();
    } catch (error) {
      this.parts.tasks.warn('save the ids seen', error);
    }
  }
}

const CONFLICT = { attempts: 0, dueAt: 0, lastError: 'Its id was first used with another body or content type' };

/** A conflicting repeat makes one dead letter, however many subscriptions it would have reached. */
function unrouted(message: Message) {
  if (message.url !== undefined) return directDelivery(message, message.url);
  return { key: `${message.recordId}..${FIRST_RUN}`, endpoint: '', message };
}

/** A payload is a slice of a whole fetch, which one hanging attempt would otherwise keep in memory. */
function detach(payload: Buffer): Buffer {
  return payload.buffer.byteLength > 2 * payload.length + Buffer.poolSize ? Buffer.from(payload) : payload;
}

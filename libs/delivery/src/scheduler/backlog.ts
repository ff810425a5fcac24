import { MINUTE_MS, SECOND_MS, type Progress } from '@hookstream/model';
import type { Given } from '../given.js';
import { RAMP_STEP_MS, rampLimit, type Health } from '../lanes/health.js';
import type { Job, Lanes, Supply } from '../lanes/lanes.js';
import type { Tasks } from '../tasks.js';
import { gateOf, type Gate } from './gate.js';
import type { Mirror } from './mirror.js';
import { Pace } from './pace.js';
import type { At, Waiting } from './picker.js';
import { Probes } from './probes.js';
import { resultOfClosing, select, type Closing, type SelectionParts } from './selection.js';
import type { Turns } from './turns.js';

/** How many ids are taken ahead of their turn. Bodies stay on disk until then. */
const TAKE_AHEAD = 128;
const BLOCKED_RECHECK_MS = 50;
/** Due times are on the wall clock, which may step while a timer runs. */
const MAX_SLEEP_MS = MINUTE_MS;

export type BacklogParts = SelectionParts &
  Pick<Given, 'clock'> & { mirror: Mirror; health: Health; lanes: Lanes; tasks: Tasks };

export interface BacklogOwner {
  turns: Turns;
  canFire(): boolean;
  drop(endpoint: string): void;
}

/** One endpoint's waiting deliveries: it feeds those that are due to the endpoint's lane, within its limits. */
export class Backlog implements Supply {
  readonly probes = new Probes();
  private readonly pace = new Pace();
  private toSend: number[] = [];
  private toClose: Closing[] = [];
  private toPutBack: { id: number; progress?: Progress }[] = [];
  private sending = 0;
  private timer: { at: number; cancel: () => void } | undefined;
  private stopped = false;

  constructor(
    private readonly parts: BacklogParts,
    private readonly owner: BacklogOwner,
    private readonly at: At,
  ) {}

  wake(afterMs = 0): void {
    const { clock } = this.parts;
    const delayMs = Math.min(Math.max(0, afterMs), MAX_SLEEP_MS);
    const at = clock.elapsed() + delayMs;
    if (this.stopped || (this.timer && this.timer.at <= at)) return;
    this.timer?.cancel();
    this.timer = { at, cancel: clock.after(delayMs, () => this.guarded(() => this.refill())) };
  }

  /** Looks again at what it has taken ahead, since some of it may have been cancelled. */
  reconsider(): void {
    for (const id of this.toSend.splice(0)) this.putBack(id);
    this.wake();
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  next(): Job | undefined {
    return this.guarded(() => {
      for (let id; (id = this.toSend[0]) !== undefined && this.maySend(id);) {
        const waiting = this.parts.picker.load(id);
        this.toSend.shift();
        if (this.toSend.length <= TAKE_AHEAD / 2) this.wake();
        if (waiting && this.isStillDue(waiting))
          return { bytes: waiting.payload.length, start: () => this.send(waiting) };
        this.putBack(id);
      }
      return undefined;
    });
  }

  nextBytes(): number {
    const [id] = this.toSend;
    return id === undefined || this.stopped ? 0 : (this.guarded(() => this.parts.picker.bytesOf(id)) ?? 0);
  }

  private refill(): void {
    const { picker, mirror, lanes, clock } = this.parts;
    this.timer = undefined;
    if (!this.owner.canFire()) return this.wake(BLOCKED_RECHECK_MS);
    const now = clock.now();
    const gate = this.gate(now);
    if (gate.state !== 'clear' && !(gate.state === 'open' && this.toSend[0] === this.probes.current)) {
      for (const id of this.toSend.splice(0)) this.putBack(id);
    }
    const downUntil = gate.state === 'open' ? this.probes.downUntil(gate.openedAt, now) : undefined;
    const wanted = {
      gate,
      now,
      downUntil,
      toSend: this.roomToSend(gate, now),
      toClose: TAKE_AHEAD - this.toClose.length,
    };
    const taken = picker.atomically(() => {
      for (const { id, progress } of this.toPutBack) mirror.putBack(id, progress);
      return select(this.parts, this.at, wanted);
    });
    this.toPutBack = [];
    this.toSend.push(...taken.toSend);
    this.toClose.push(...taken.toClose);
    if (gate.state === 'open') this.probes.current ??= taken.toSend[0];
    if (taken.toClose.length > 0) this.probes.keepExpiring(now);
    if (this.toSend.length === 0) this.pace.rest();
    else lanes.serve(this.at.endpoint, this);
    this.close();
    this.sleep(gate, now);
  }

  private roomToSend(gate: Gate, now: number): number {
    if (gate.state !== 'open') return TAKE_AHEAD - this.toSend.length;
    return this.probes.current === undefined && now >= this.probes.dueAt(gate.openedAt) ? 1 : 0;
  }

  private close(): void {
    if (this.toClose.length > 0) this.wake();
    for (let closing; (closing = this.toClose[0]) && this.owner.canFire(); this.toClose.shift()) {
      const waiting = this.parts.picker.load(closing.id);
      if (waiting)
        this.owner.turns.conclude(waiting, resultOfClosing(closing.why, waiting.progress), this.onWritten(waiting));
    }
  }

  /** Whatever else can bring work (a record, a result, a change in the registry) wakes it too. */
  private sleep(gate: Gate, now: number): void {
    const { picker, clock } = this.parts;
    const dueAt = picker.nextDueAt(this.at);
    if (dueAt === undefined) {
      // The pace and the probes must be remembered for as long as they would hold a new delivery back.
      if (gate.state === 'open' || this.sending > 0 || picker.hasAny(this.at)) return;
      const restMs = this.pace.waitMs(this.subscription()?.ratePerSecond, clock.elapsed());
      this.pace.rest();
      return restMs > 0 ? this.wake(restMs) : this.owner.drop(this.at.endpoint);
    }
    if (gate.state === 'held') this.wake(gate.until - now);
    else if (gate.state === 'open') {
      if (this.probes.current === undefined) this.wake(Math.max(dueAt, this.probes.dueAt(gate.openedAt)) - now);
    } else if (gate.state !== 'paused' && this.toSend.length <= TAKE_AHEAD / 2) this.wake(dueAt - now);
  }

  private maySend(id: number): boolean {
    const { clock, health } = this.parts;
    const now = clock.now();
    const { state } = this.gate(now);
    if (
      this.stopped ||
      !this.owner.canFire() ||
      !(state === 'clear' || (state === 'open' && id === this.probes.current))
    ) {
      this.wake();
      return false;
    }
    const { maxConcurrency = Infinity, ratePerSecond } = this.subscription() ?? {};
    if (this.sending >= maxConcurrency) return false;
    const isRamping = this.sending >= rampLimit(health.of(this.at.endpoint), now);
    const waitMs = isRamping ? RAMP_STEP_MS / 5 : this.pace.waitMs(ratePerSecond, clock.elapsed());
    if (waitMs > 0) this.wake(waitMs);
    return waitMs <= 0;
  }

  /** A note or a pause may have come since it was taken. */
  private isStillDue({ delivery, progress }: Waiting): boolean {
    const { registry, clock } = this.parts;
    return (
      !progress.end && progress.dueAt <= clock.now() && !registry.eventTypes.get(delivery.message.eventType)?.paused
    );
  }

  private async send(waiting: Waiting): Promise<void> {
    const { clock, lanes } = this.parts;
    this.sending++;
    this.pace.spend(this.subscription()?.ratePerSecond, clock.elapsed());
    const { attempt } = await this.owner.turns.attempt(waiting, this.onWritten(waiting));
    this.sending--;
    if (waiting.id === this.probes.current) {
      this.probes.current = undefined;
      if (attempt) this.probes.made(attempt.at, clock.now());
      this.wake();
    }
    if (this.toSend.length > 0) lanes.serve(this.at.endpoint, this);
  }

  /** A removal needs nothing here: it wakes the backlog when it comes back through the log. */
  private onWritten({ id }: Waiting) {
    return (progress: Progress | undefined) => progress && this.putBack(id, progress);
  }

  private putBack(id: number, progress?: Progress): void {
    if (id === this.probes.current) this.probes.current = undefined;
    this.toPutBack.push({ id, progress });
    this.wake();
  }

  private subscription() {
    return this.parts.registry.subscriptions.get(this.at.endpoint);
  }

  private gate(now: number): Gate {
    return gateOf(this.at.endpoint, this.subscription(), this.parts.health.of(this.at.endpoint), now);
  }

  /** The mirror fails when its disk is full. Memory changes only after it has succeeded, so trying again is safe. */
  private guarded<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.parts.tasks.warn('use the index of waiting deliveries', error);
      this.wake(SECOND_MS);
      return undefined;
    }
  }
}

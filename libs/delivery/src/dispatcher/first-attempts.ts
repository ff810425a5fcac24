import { every, type Delivery, type Progress } from '@hookstream/model';
import { OUTCOME_GRACE_MS, type Attempts } from '../attempt/attempts.js';
import type { Result } from '../attempt/result.js';
import type { Given } from '../given.js';
import type { Health } from '../lanes/health.js';
import type { Lanes, QueuedJob } from '../lanes/lanes.js';
import { Line, type Place } from '../lanes/line.js';
import type { Outbox } from '../outbox/outbox.js';
import type { Tasks } from '../tasks.js';

/** Together, the longest that a delivery holds its offset before it is parked: one second. */
const PARK_AFTER_MS = 900;
const SWEEP_MS = 100;

interface Flight extends QueuedJob {
  delivery: Delivery;
  payload: Buffer;
  /** Lets go of the record's offset. */
  release: () => void;
  offeredAt: number;
  place: Place<Flight> | undefined;
  /** Once its request is under way: when the scheduler may take it that this node has died. */
  lostAt: number | undefined;
  parked: boolean;
  cancelRenewal?: () => void;
}

export type FirstAttemptParts = Pick<Given, 'registry' | 'clock'> & {
  attempts: Attempts;
  health: Health;
  lanes: Lanes;
  outbox: Outbox;
  tasks: Tasks;
};

/** Tries each delivery of a partition once, or parks it. Its offset is released only when the log has what came next. */
export class FirstAttempts {
  /** Those that hold an offset and have no result yet, oldest first. */
  private readonly flights = new Line<Flight>();
  private stopSweeping: (() => void) | undefined;
  private mode: 'sending' | 'parking' | 'abandoned' = 'sending';

  constructor(private readonly parts: FirstAttemptParts) {}

  begin(delivery: Delivery, payload: Buffer, release: () => void): void {
    const { clock, lanes } = this.parts;
    if (this.mode === 'abandoned') return;
    if (this.mustWait(delivery)) return this.park({ delivery, payload, release });
    const flight: Flight = {
      delivery,
      payload,
      release,
      bytes: payload.length,
      offeredAt: clock.elapsed(),
      place: undefined,
      queuedAt: undefined,
      lostAt: undefined,
      parked: false,
      start: () => this.start(flight),
      overflow: () => this.parkFlight(flight),
    };
    flight.place = this.flights.add(flight);
    this.stopSweeping ??= every(clock, SWEEP_MS, () => this.sweep());
    lanes.offer(delivery.endpoint, flight);
  }

  /** Starts no more requests. Those under way end, or are parked, within a second. */
  drain(): void {
    if (this.mode === 'sending') this.mode = 'parking';
    for (const flight of this.flights.toArray()) if (flight.lostAt === undefined) this.parkFlight(flight);
  }

  /** The next owner starts from the commit, so whatever is not yet parked is its work now. */
  abandon(): void {
    this.mode = 'abandoned';
    for (const flight of this.flights.toArray()) this.withdraw(flight);
    this.stopSweeping?.();
  }

  /** Whether it needs its endpoint's one owner, the scheduler, before any attempt. */
  private mustWait({ message, endpoint, subscriptionId, sequence, unfiltered }: Delivery): boolean {
    const { registry, health, clock } = this.parts;
    const now = clock.now();
    if (this.mode === 'parking' || sequence || unfiltered || (message.deliverAt ?? 0) > now) return true;
    if (registry.eventTypes.get(message.eventType)?.paused || health.isRestrained(endpoint, now)) return true;
    const subscription = subscriptionId === undefined ? undefined : registry.subscriptions.get(subscriptionId);
    return (
      subscription?.status === 'paused' || (subscription?.ratePerSecond ?? subscription?.maxConcurrency) !== undefined
    );
  }

  private start(flight: Flight): Promise<void> | undefined {
    const { attempts, clock, tasks } = this.parts;
    const { delivery, payload } = flight;
    // The breaker may have opened, or a pause begun, while it was queued.
    if (this.mustWait(delivery)) return void this.parkFlight(flight);
    flight.lostAt = attempts.lostAt(delivery);
    const made = attempts.make(delivery, payload, { attempts: 0, dueAt: clock.now() });
    tasks.run(made.then((result) => this.settle(flight, result)));
    return made.then(() => undefined);
  }

  private async settle(flight: Flight, result: Result): Promise<void> {
    const { outbox } = this.parts;
    const { delivery, payload } = flight;
    this.flights.remove(flight.place);
    flight.cancelRenewal?.();
    if (flight.parked) return outbox.reportLate(delivery, payload, result);
    const recorded = outbox.record(delivery, payload, result);
    const waits = result.status === 'pending' && this.mode !== 'abandoned';
    await (waits ? Promise.all([recorded, outbox.park(delivery, payload, result.progress)]) : recorded);
    flight.release();
  }

  private sweep(): void {
    const before = this.parts.clock.elapsed() - PARK_AFTER_MS;
    for (let flight; (flight = this.flights.first);) {
      if (flight.offeredAt > before) return;
      this.parkFlight(flight);
    }
    this.stopSweeping?.();
    this.stopSweeping = undefined;
  }

  /** A request under way carries on, and its parked copy falls due only if no result comes. */
  private parkFlight(flight: Flight): void {
    this.withdraw(flight);
    flight.parked = true;
    this.park(flight, flight.lostAt);
    if (flight.lostAt !== undefined) this.renewBefore(flight.lostAt, flight);
  }

  private withdraw(flight: Flight): void {
    this.flights.remove(flight.place);
    this.parts.lanes.withdraw(flight.delivery.endpoint, flight);
  }

  private park({ delivery, payload, release }: Pick<Flight, 'delivery' | 'payload' | 'release'>, notBefore = 0): void {
    const { outbox, tasks, clock } = this.parts;
    const progress: Progress = {
      attempts: 0,
      dueAt: Math.max(notBefore, delivery.message.deliverAt ?? 0, clock.now()),
    };
    tasks.run(outbox.park(delivery, payload, progress).then(release));
  }

  /** A slow transform comes before the deadline starts, so a turn can outlast it. */
  private renewBefore(lostAt: number, flight: Flight): void {
    const { attempts, outbox, tasks, clock } = this.parts;
    flight.cancelRenewal = clock.after(lostAt - OUTCOME_GRACE_MS / 2 - clock.now(), () => {
      const dueAt = attempts.lostAt(flight.delivery);
      tasks.run(outbox.note(flight.delivery, { attempts: 0, dueAt }));
      this.renewBefore(dueAt, flight);
    });
  }
}

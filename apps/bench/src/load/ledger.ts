import { setTimeout as delay } from 'node:timers/promises';

const STALL_MS = 60_000;

/** Numbers are never used twice in one benchmark, so an arrival from an earlier measurement is known for one. */
let nextNumber = 0;

/** What was posted and what has arrived, in one measurement. Callers and subscribers share its clock. */
export class Ledger {
  delivered = 0;
  undelivered = 0;
  repeated = 0;
  readonly latenciesMs: number[] = [];
  private readonly first = nextNumber;
  private readonly open = new Map<number, { postedAt: number; missing: number }>();
  private waiting: (() => void)[] = [];

  constructor(private readonly maxUndelivered = Infinity) {}

  /** Gives a message its number. One with no deliveries is not followed. */
  post(deliveries: number): number {
    if (deliveries > 0) this.open.set(nextNumber, { postedAt: performance.now(), missing: deliveries });
    this.undelivered += deliveries;
    return nextNumber++;
  }

  arrive(number: number): void {
    const message = this.open.get(number);
    if (!message) return void (number >= this.first && this.repeated++);
    this.delivered++;
    this.undelivered--;
    if (--message.missing === 0) {
      this.open.delete(number);
      this.latenciesMs.push(performance.now() - message.postedAt);
    }
    if (this.waiting.length > 0 && !this.isFull()) for (const resolve of this.waiting.splice(0)) resolve();
  }

  isFull(): boolean {
    return this.undelivered >= this.maxUndelivered;
  }

  room(): Promise<void> {
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  /** Resolves with whether everything arrived before the arrivals stopped for `stallMs`. */
  async arrived(stallMs: number): Promise<boolean> {
    for (let seen = -1, since = 0; this.undelivered > 0; await delay(10)) {
      if (this.delivered !== seen) [seen, since] = [this.delivered, performance.now()];
      if (performance.now() - since > stallMs) return false;
    }
    return true;
  }

  /** Throws unless each delivery has come exactly once. */
  async balance(): Promise<void> {
    if (!(await this.arrived(STALL_MS))) throw new Error(`${this.undelivered} deliveries were lost`);
    if (this.repeated > 0) throw new Error(`${this.repeated} deliveries were repeated`);
  }
}

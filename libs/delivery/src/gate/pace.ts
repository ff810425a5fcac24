import { SECOND_MS } from '@hookstream/model';

/** The slowest pace, in requests a second, for a receiver that does not say how long to wait. */
const MIN_RATE = 0.2;
/** A refusal keeps between these shares of the rate. */
const CUT = { least: 0.5, most: 0.9 };
/** How the rate grows near the one that was refused, and away from it: by each success, and at most in a second. */
const CREEP = { bySuccess: 0.01, bySecond: 0.05 };
const SEARCH = { bySuccess: 0.25, bySecond: 1 };
const NEAR = { from: 0.7, to: 1.5 };

/**
 * The rate that a receiver takes which answers 429. It starts low and grows quickly until the next 429. Each 429 cuts it
 * to about what got through since the last, and it creeps up again with each success.
 */
export class Pace {
  /** Whether deliveries are waiting for it. A pace that holds nothing back has not been tested, and does not grow. */
  isLimiting = false;
  private refusedRate = 0;
  private successes = 0;

  constructor(
    public ratePerSecond: number,
    private cutAt: number,
  ) {}

  succeeded(): void {
    const rate = this.ratePerSecond;
    this.successes++;
    const isNear = rate >= NEAR.from * this.refusedRate && rate < NEAR.to * this.refusedRate;
    const { bySuccess, bySecond } = isNear ? CREEP : SEARCH;
    if (this.isLimiting) this.ratePerSecond *= 1 + Math.min(bySuccess, bySecond / rate);
  }

  /** Only for a refusal while other requests get through. If none does, sending less would not help. */
  cut(sentAt: number, waitMs: number, now: number): void {
    // Requests that were under way together, or are refused in a row within a second, have one cause.
    if (sentAt <= this.cutAt || (this.successes === 0 && now - this.cutAt < SECOND_MS)) return;
    const rate = this.ratePerSecond;
    const taken = (this.successes * SECOND_MS) / (now + waitMs - this.cutAt);
    const floor = waitMs > 0 ? SECOND_MS / Math.max(waitMs, SECOND_MS) : MIN_RATE;
    if (this.successes > 0) this.refusedRate = rate;
    this.ratePerSecond = Math.max(Math.min(floor, rate), CUT.least * rate, Math.min(CUT.most * rate, taken));
    this.cutAt = now;
    this.successes = 0;
  }
}

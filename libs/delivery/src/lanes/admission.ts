import { KIB, MIB, Shares } from '@hookstream/model';

export interface Load {
  count: number;
  bytes: number;
}

/** What the worker never exceeds, by more than one payload. */
export const MAX_IN_FLIGHT: Load = { count: 8192, bytes: 256 * MIB };

/**
 * How much of the worker each kind of attempt may fill. An endpoint is `quick` while it answers within a second. One
 * that is not may make a `trial`, a single small request, with which a new endpoint shows that it is quick.
 */
const CEILINGS = { quick: 1, trial: 7 / 8, other: 3 / 4 };
export const MAX_TRIAL_BYTES = 256 * KIB;

/**
 * Shares the worker's attempts in flight. Nobody holds more than is free: a tenant whose endpoints all hang gets half
 * of the room, a second one half of the rest, and so on. The operator's own endpoints each count as a tenant.
 */
export class Admission {
  readonly attempts = new Shares(MAX_IN_FLIGHT.count);
  readonly bytes = new Shares(MAX_IN_FLIGHT.bytes);

  admits(holder: string, kind: keyof typeof CEILINGS): boolean {
    const { attempts, bytes } = this;
    return (
      attempts.fits(holder, 1, CEILINGS[kind] * attempts.limit) && bytes.fits(holder, 1, CEILINGS[kind] * bytes.limit)
    );
  }

  take(holder: string, bytes: number): void {
    this.attempts.take(holder, 1, Infinity);
    this.bytes.take(holder, bytes, Infinity);
  }

  giveBack(holder: string, bytes: number): void {
    this.attempts.giveBack(holder, 1);
    this.bytes.giveBack(holder, bytes);
  }
}

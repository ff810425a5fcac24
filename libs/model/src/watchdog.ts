import type { Clock } from './clock.js';
import { MINUTE_MS } from './limits.js';

export const STUCK_AFTER_MS = MINUTE_MS;

/** Work that is due. */
export interface DueWork {
  subject: string;
  /** Changes whenever the work moves. */
  mark: string | number;
  cause: string;
}

/** Tells which work has not moved for a minute. It needs to know nothing of why. */
export class Watchdog {
  private seen = new Map<string, { mark: DueWork['mark']; since: number }>();

  constructor(private readonly clock: Clock) {}

  stuckAmong(due: readonly DueWork[]): DueWork[] {
    const now = this.clock.elapsed();
    const before = this.seen;
    this.seen = new Map();
    return due.filter(({ subject, mark }) => {
      const last = before.get(subject);
      const since = last?.mark === mark ? last.since : now;
      this.seen.set(subject, { mark, since });
      return now - since >= STUCK_AFTER_MS;
    });
  }
}

import { messageOf, MINUTE_MS, SECOND_MS } from '@hookstream/model';
import { DENIED_RETRY_MS } from '../permissions.js';
import { HandshakeError } from './handshake-error.js';

/** Amazon MSK's smallest brokers take four logins a second, from all clients together. */
const GAP_MS = { least: 250, most: SECOND_MS, growth: 1.2 };
const PACED_FOR_MS = MINUTE_MS;
/** A broker that took a login this recently does not object to the credentials. */
const PROVEN_FOR_MS = 3 * SECOND_MS;
const MSK_REFUSAL = /too many connects/i;

/**
 * New connections to one broker. All pools share it, so that hundreds of groups do not each try a wrong password. They
 * open at once until the broker turns one away for their rate, and then one at a time until a minute passes without that.
 */
export class Logins {
  private refusal: { error: HandshakeError; at: number } | undefined;
  private acceptedAt = -Infinity;
  private pacedUntil = -Infinity;
  private gapMs = GAP_MS.least;
  private nextAt = 0;
  private urgentUntil = 0;

  get isPaced(): boolean {
    return performance.now() < this.pacedUntil;
  }

  /** Whether a connection may be opened now. A pool that has none `isUrgent`, and goes before one that wants more. */
  mayBegin(isUrgent: boolean): boolean {
    const now = performance.now();
    if (this.refusal && now - this.refusal.at < DENIED_RETRY_MS) throw this.refusal.error;
    if (!this.isPaced) return true;
    if (now < this.nextAt || (!isUrgent && now < this.urgentUntil)) {
      if (isUrgent) this.urgentUntil = now + GAP_MS.least / 2;
      return false;
    }
    this.nextAt = now + this.gapMs;
    return true;
  }

  accepted(): void {
    this.acceptedAt = performance.now();
  }

  /** For a broker that was reached and did not let the connection in. Tells whether that was for the rate alone. */
  failed(error: unknown, wasPaced: boolean): boolean {
    const now = performance.now();
    if (now - this.acceptedAt > PROVEN_FOR_MS && !MSK_REFUSAL.test(messageOf(error))) return false;
    this.gapMs = wasPaced ? Math.min(GAP_MS.most, this.gapMs * GAP_MS.growth) : GAP_MS.least;
    this.pacedUntil = now + PACED_FOR_MS;
    this.nextAt = now + this.gapMs;
    return true;
  }

  refused(error: unknown): void {
    if (error instanceof HandshakeError) this.refusal = { error, at: performance.now() };
  }
}

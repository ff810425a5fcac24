import { SECOND_MS } from '@hookstream/model';

/** A broker measures a client's rate over some ten seconds. */
const LASTS_MS = 10 * SECOND_MS;
const SETTINGS: Record<string, string | undefined> = { Fetch: 'consumer_byte_rate', Produce: 'producer_byte_rate' };

/** The waits that brokers have lately imposed on this client. */
export class Quota {
  private readonly latest = new Map<string, { broker: string; waitMs: number; until: number }>();

  constructor(private readonly clientId: string) {}

  note(broker: string, apiName: string, waitMs: number): void {
    const setting = SETTINGS[apiName];
    if (setting) this.latest.set(setting, { broker, waitMs, until: performance.now() + waitMs + LASTS_MS });
  }

  /** Absent when no quota has been met lately. */
  describe(): string | undefined {
    for (const [setting, { broker, waitMs, until }] of this.latest) {
      if (performance.now() > until) continue;
      return `broker ${broker} makes the client ${this.clientId} wait ${waitMs} ms for a quota (${setting} or request_percentage)`;
    }
    return undefined;
  }
}

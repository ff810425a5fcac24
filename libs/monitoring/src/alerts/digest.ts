import { timeText, type AlertType, type DeadReason } from '@hookstream/model';

const MAX_ITEMS = 50;

/** One thing that happened. A field that does not apply is absent. */
export interface Incident {
  endpoint?: string | undefined;
  subscriptionId?: string | undefined;
  url?: string | undefined;
  tenant?: string | undefined;
  reason?: DeadReason;
  deadLetterId?: string;
  messageId?: string | undefined;
  eventType?: string;
  lastStatus?: number | undefined;
  lastError?: string | undefined;
  /** When retention deletes the oldest of them. */
  expiresAt?: string;
}

/** Incidents of one type, gathered for one event. It stays small however many there are. */
export class Digest {
  count = 0;
  private since = Infinity;
  private until = 0;
  private readonly items = new Map<string, Incident & { count: number; at: number }>();

  constructor(private readonly type: AlertType) {}

  /** With no incident, they are only counted. */
  add(incident: Incident | undefined, at: number, count = 1): void {
    this.count += count;
    this.since = Math.min(this.since, at);
    this.until = at;
    if (!incident) return;
    const key = keyOf(incident);
    const before = this.items.get(key)?.count ?? 0;
    if (before > 0 || this.items.size < MAX_ITEMS) this.items.set(key, { ...incident, count: before + count, at });
  }

  /** Takes back what has been overtaken before it was sent. */
  retract(incident: Incident): void {
    const key = keyOf(incident);
    this.count -= this.items.get(key)?.count ?? 0;
    this.items.delete(key);
  }

  payload(replacer?: (key: string, value: unknown) => unknown): Buffer {
    const { type, count, since, until } = this;
    const items = [...this.items.values()].map((item) => ({ ...item, at: timeText(item.at) }));
    const unlisted = items.reduce((rest, item) => rest - item.count, count);
    return Buffer.from(
      JSON.stringify({ type, count, since: timeText(since), until: timeText(until), items, unlisted }, replacer),
    );
  }
}

function keyOf({ endpoint, tenant, reason }: Incident): string {
  return [endpoint, tenant, reason].join('\n');
}

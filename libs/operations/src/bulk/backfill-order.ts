import { type FoundMessage, type OriginalMessage, type PayloadReader } from '@hookstream/history';
import type { Batch, LogRecord, Position } from '@hookstream/log';
import { decodeEvent, SECOND_MS, type Message } from '@hookstream/model';
import type { OperationDeps } from '../deps.js';
import type { BackfillJob } from './operation.js';

/** A gap this short is read through, which is quicker than asking where a time begins. */
const NEAR_OFFSETS = 500;
/** A record's time is its producer's, unless the broker is set to put its own clock's there. */
const BROKER_CLOCK_SLACK_MS = 2 * SECOND_MS;
/** After so many, the page ends and other operations get their turn. */
const READS_PER_PAGE = 50;

export interface Candidate {
  original: OriginalMessage;
  found: FoundMessage;
}

/**
 * Keeps a backfill's ordered messages in the order of the log. History lists them by the time at which they were
 * accepted, and two nodes' clocks differ. So before one is sent, its partition is read up to it for messages that history
 * lists later, and those go first. `covered` holds, for each partition, the offsets that have been dealt with.
 */
export class LogOrder {
  readonly covered: NonNullable<BackfillJob['covered']>;
  private readonly batches = new Map<number, Batch>();
  private reads = 0;

  constructor(
    private readonly deps: OperationDeps,
    private readonly job: BackfillJob,
    private readonly payloads: PayloadReader,
    private readonly find: (message: Message) => Promise<FoundMessage | undefined>,
  ) {
    this.covered = structuredClone(job.covered ?? {});
  }

  /** Whether it went before its time, ahead of one that follows it in the log. */
  isSent({ sequence, stored }: OriginalMessage): boolean {
    const range = sequence && stored && this.covered[this.keyOf(stored)];
    return range !== undefined && stored !== undefined && range.from <= stored.offset && stored.offset < range.to;
  }

  markSent({ sequence, stored }: OriginalMessage): void {
    const range = sequence && stored && this.covered[this.keyOf(stored)];
    if (range && range.to === stored?.offset) range.to++;
  }

  /** The next message that has to go before this one, if there is any. */
  async before({ message, sequence, stored }: OriginalMessage): Promise<Candidate | 'not known yet' | undefined> {
    if (!sequence || !stored) return undefined;
    const range = await this.rangeFor(stored, message.acceptedAt);
    while (range.to < stored.offset) {
      if (this.reads >= READS_PER_PAGE) return 'not known yet';
      const record = await this.recordFrom({ ...stored, offset: range.to });
      range.to = Math.min(record?.offset ?? Infinity, stored.offset);
      if (!record || range.to === stored.offset) break;
      const candidate = await this.listedLater(record, message);
      if (candidate) return candidate;
      range.to++;
    }
    return undefined;
  }

  /** Offsets mean nothing on another cluster. */
  private keyOf({ partition }: Position): string {
    return `${this.deps.registry.epoch}/${partition}`;
  }

  /** A message that is listed later was written after this one's time, so the log before that need not be read. */
  private async rangeFor(stored: Position, acceptedAt: number) {
    const known = this.covered[this.keyOf(stored)];
    if (known && stored.offset - known.to <= NEAR_OFFSETS) return known;
    const from = Math.min(stored.offset, await this.deps.log.offsetAtTime(stored, acceptedAt - BROKER_CLOCK_SLACK_MS));
    return known && from <= known.to ? known : (this.covered[this.keyOf(stored)] = { from, to: from });
  }

  private async recordFrom(at: Position): Promise<LogRecord | undefined> {
    let batch = this.batches.get(at.partition);
    if (!batch || batch.nextOffset <= at.offset) {
      this.batches.set(at.partition, (batch = await this.deps.log.read(at)));
      this.reads++;
    }
    const { records } = batch;
    const likely = records[at.offset - (records[0]?.offset ?? 0)];
    return likely?.offset === at.offset ? likely : records.find(({ offset }) => offset >= at.offset);
  }

  private async listedLater(record: LogRecord, than: Message): Promise<Candidate | undefined> {
    const { tenant, until } = this.job.filter;
    const event = decodeEvent(record);
    if ('unreadable' in event) return undefined;
    const { message } = event;
    const isLater = (message.acceptedAt - than.acceptedAt || (message.recordId > than.recordId ? 1 : 0)) > 0;
    if (!isLater || message.tenant !== tenant || message.acceptedAt >= until) return undefined;
    // History has no dropped repeat, and knows which of a retried write's copies counts.
    const found = await this.find(message);
    const original = found && (await this.payloads.fromTopic(found.row));
    return found && original?.stored?.offset === record.offset ? { original, found } : undefined;
  }
}

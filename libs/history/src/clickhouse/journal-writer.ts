import type { Claim, ClaimHandler, LogRecord } from '@hookstream/log';
import { MIB, type Clock } from '@hookstream/model';
import type { IndexCall } from '../indexer/index-thread.js';
import { pack, type PackedBatch } from '../indexer/packed-batch.js';
import type { Connection } from './connection.js';
import type { Lines } from './rows.js';
import { TABLES } from './schema.js';

/** ClickHouse wants few, large inserts. */
const GATHER_MS = 500;
const MAX_QUEUED_BYTES = 8 * MIB;

export interface JournalWriterDeps {
  db: Connection;
  call: IndexCall;
  clock: Clock;
  onFailure: (error: unknown) => void;
}

/** Outcomes go first, so that a message which was delivered at once is never seen as pending. */
export async function insertLines(db: Connection, lines: Lines): Promise<void> {
  await Promise.all([db.insert(TABLES.outcomes, lines.outcomes), db.insert(TABLES.answers, lines.answers)]);
  await db.insert(TABLES.deliveries, lines.deliveries);
}

/**
 * Inserts the records of the journal's partitions that this node holds, one batch at a time, and commits afterwards.
 * After a failure it does nothing more. A repeat changes no answer, so a partition is handed over with no wait.
 */
export class JournalWriter {
  /** By partition: everything below was inserted, which the group's commit will say a moment later. */
  readonly inserted = new Map<number, number>();
  readonly claims = new Set<Claim>();
  private queue: { claim: Claim; packed: PackedBatch }[] = [];
  private queuedBytes = 0;
  private isBusy = false;
  private cancelFlush: (() => void) | undefined;

  constructor(private readonly deps: JournalWriterDeps) {}

  open(claim: Claim): ClaimHandler {
    this.claims.add(claim);
    // After a cut, it would lie past records that are new.
    this.inserted.delete(claim.partition);
    const abandon = () => {
      this.claims.delete(claim);
    };
    return { onRecords: (records) => this.take(claim, records), release: () => Promise.resolve(abandon()), abandon };
  }

  flush(): void {
    if (this.isBusy || this.queue.length === 0) return;
    this.cancelFlush?.();
    this.cancelFlush = undefined;
    this.isBusy = true;
    this.write().catch(this.deps.onFailure);
  }

  private take(claim: Claim, records: LogRecord[]): void {
    const last = records.at(-1);
    if (!last) return;
    const { topic, partition } = claim;
    const packed = pack('journal', {
      topic,
      partition,
      records,
      nextOffset: last.offset + 1,
      endOffset: last.offset + 1,
    });
    this.queue.push({ claim, packed });
    if ((this.queuedBytes += packed.bytes.length) >= MAX_QUEUED_BYTES) claim.pause();
    this.schedule();
  }

  private schedule(): void {
    if (this.queuedBytes >= MAX_QUEUED_BYTES) return this.flush();
    if (this.queue.length === 0) return;
    this.cancelFlush ??= this.deps.clock.after(GATHER_MS, () => {
      this.cancelFlush = undefined;
      this.flush();
    });
  }

  private async write(): Promise<void> {
    const { db, call } = this.deps;
    const taken = this.queue.splice(0);
    this.queuedBytes = 0;
    for (const claim of this.claims) claim.resume();
    const batches = taken.map(({ packed }) => packed);
    await insertLines(db, await call('journalLines', batches));
    for (const { claim, packed } of taken) {
      if (this.claims.has(claim)) this.inserted.set(claim.partition, packed.nextOffset);
      claim.commit(packed.nextOffset);
    }
    this.isBusy = false;
    this.schedule();
  }
}

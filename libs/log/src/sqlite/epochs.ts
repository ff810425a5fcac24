import { SECOND_MS } from '@hookstream/model';
import type Database from 'better-sqlite3';
import type { Position } from '../log.js';
import type { StoredPartition } from './catalog.js';

/** Epochs count seconds from here, which keeps them within Kafka's 31 bits. */
const ORIGIN_MS = Date.UTC(2020, 0);

interface Epoch {
  epoch: number;
  start: number;
}

/**
 * Each opening of the log is an epoch, as each leader is on a broker. A log that is restored from a copy gives offsets
 * out again, and its indexes tell by this. Epochs follow the clock, since a count would be restored with the file.
 */
export class Epochs {
  private readonly current: number;
  /** By partition id, oldest first. Records from before the first are of epoch 0. */
  private readonly byPartition = new Map<number, Epoch[]>();
  private readonly sql;

  constructor(db: Database.Database, now: number) {
    // One who only reads keeps no position, and may meet a file of an earlier release.
    db.exec(`CREATE ${db.readonly ? 'TEMP' : ''} TABLE IF NOT EXISTS epochs (
      partition_id INTEGER NOT NULL, epoch INTEGER NOT NULL, start_offset INTEGER NOT NULL,
      PRIMARY KEY (partition_id, epoch)
    ) WITHOUT ROWID`);
    const last = db.prepare<[], number | null>('SELECT max(epoch) FROM epochs').pluck().get() ?? 0;
    this.current = Math.max(last + 1, Math.floor((now - ORIGIN_MS) / SECOND_MS));
    this.sql = {
      begin: db.prepare('INSERT INTO epochs VALUES (?, ?, ?)'),
      remove: db.prepare('DELETE FROM epochs WHERE partition_id = ?'),
      all: db.prepare<[number], Epoch>(
        'SELECT epoch, start_offset AS start FROM epochs WHERE partition_id = ? ORDER BY epoch',
      ),
    };
  }

  /** Within the transaction that adds records from `offset` on. If that fails, `reload` must follow. */
  noteWrite(partitionId: number, offset: number): void {
    // The id of a deleted topic's partition is used again.
    if (offset === 0) this.sql.remove.run(partitionId);
    else if (this.of(partitionId).at(-1)?.epoch === this.current) return;
    this.sql.begin.run(partitionId, this.current, offset);
    this.byPartition.delete(partitionId);
  }

  reload(): void {
    this.byPartition.clear();
  }

  at(partitionId: number, offset: number): number {
    return this.of(partitionId).findLast(({ start }) => start <= offset)?.epoch ?? 0;
  }

  /** As `Log.findCut`. Where the epoch does not tell, all that was written since the log was opened counts as new. */
  findCut({ id, end }: StoredPartition, { offset, epoch = this.current }: Position): number | undefined {
    if (epoch === this.current && offset <= end) return undefined;
    const epochEnd = this.of(id).find((one) => one.epoch > epoch || one.epoch === this.current)?.start ?? end;
    return epochEnd < offset ? epochEnd : undefined;
  }

  private of(partitionId: number): Epoch[] {
    let epochs = this.byPartition.get(partitionId);
    if (!epochs) this.byPartition.set(partitionId, (epochs = this.sql.all.all(partitionId)));
    return epochs;
  }
}

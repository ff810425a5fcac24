import { EventEmitter } from 'node:events';
import { messageOf, MIB, SECOND_MS, type Clock } from '@hookstream/model';
import type Database from 'better-sqlite3';
import { LogError, type Batch, type LogRecord, type NewRecord, type Partition, type Position } from '../log.js';
import type { Catalog, StoredPartition } from './catalog.js';
import { Epochs } from './epochs.js';

type Row = [offset: number, timeMs: number, key: Buffer | null, headers: string | null, value: Buffer | null];
/** What one transaction adds to each partition. */
type Added = Map<StoredPartition, Row[]>;

interface Write {
  apply(added: Added): void;
  resolve(): void;
  reject(error: unknown): void;
}

/** Bounds the time that one read of tiny records holds the thread. */
const MAX_READ_RECORDS = 2000;
/** A small write may fit where a large one did not, so a success does not end a failure: only a quiet spell does. */
const FAILURE_LASTS_MS = 5 * SECOND_MS;
const NO_HEADERS = Object.freeze({});

/** Records and commits. All the writes of one turn of the event loop share a transaction, and so one fsync. */
export class Store {
  /** Emits a topic's name when it has grown. */
  readonly changes = new EventEmitter().setMaxListeners(0);
  private writes: Write[] = [];
  /** A reader that keeps up wants just these next, and is spared the query. */
  private lastAdded: Added = new Map();
  private failure: { cause: string; at: number } | undefined;
  private readonly epochs: Epochs;
  private readonly sql;
  private readonly transact;

  constructor(
    db: Database.Database,
    readonly catalog: Catalog,
    private readonly clock: Clock,
    private readonly afterWrite: () => void,
  ) {
    this.epochs = new Epochs(db, clock.now());
    const from = 'FROM records WHERE partition_id = ? AND offset >= ? ORDER BY offset';
    this.sql = {
      insert: db.prepare('INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)'),
      setEnd: db.prepare('UPDATE partitions SET end_offset = ? WHERE id = ?'),
      read: db.prepare<[number, number], Row>(`SELECT offset, time_ms, key, headers, value ${from}`).raw(),
      timeAt: db.prepare<[number, number], number>(`SELECT time_ms ${from} LIMIT 1`).pluck(),
      commit: db.prepare('REPLACE INTO commits VALUES (?, ?, ?)'),
      committed: db
        .prepare<[string, number], number>('SELECT offset FROM commits WHERE group_name = ? AND partition_id = ?')
        .pluck(),
    };
    this.transact = db.transaction((writes: Write[], added: Added) => {
      for (const write of writes) write.apply(added);
      for (const [{ id, end }, rows] of added) {
        this.epochs.noteWrite(id, end);
        this.sql.setEnd.run(end + rows.length, id);
      }
    });
  }

  async append(name: string, records: readonly NewRecord[]): Promise<number[]> {
    const { maxBytes, tombstoneMs } = this.catalog.topic(name);
    const compacts = tombstoneMs === null ? 0 : 1;
    const rows = records.map(({ partition, key, headers, value, timeMs }) => {
      const row = {
        partition: this.catalog.partition({ topic: name, partition }),
        key: key === null ? null : Buffer.from(key),
        headers: headers ? JSON.stringify(Object.entries(headers)) : null,
        value,
        timeMs,
      };
      const bytes = (row.key?.length ?? 0) + (row.headers?.length ?? 0) + (value?.length ?? 0);
      if (bytes > maxBytes) throw new LogError('too_large', `${name} takes ${maxBytes} bytes, not ${bytes}`);
      return row;
    });
    const offsets: number[] = [];
    await this.write((added) => {
      const now = this.clock.now();
      for (const { partition, key, headers, value, timeMs = now } of rows) {
        const earlier = added.get(partition) ?? [];
        const offset = partition.end + earlier.length;
        this.sql.insert.run(partition.id, offset, timeMs, compacts, key, headers, value);
        earlier.push([offset, timeMs, key, headers, value]);
        added.set(partition, earlier);
        offsets.push(offset);
      }
    });
    this.changes.emit(name);
    return offsets;
  }

  async commit(group: string, at: Position): Promise<void> {
    const { id } = this.catalog.partition(at);
    await this.write(() => this.sql.commit.run(group, id, at.offset));
  }

  committed(group: string, at: Partition): number | undefined {
    return this.sql.committed.get(group, this.catalog.partition(at).id);
  }

  read({ topic, partition, offset }: Position, maxBytes = MIB): Batch {
    const stored = this.catalog.partition({ topic, partition });
    const { id, start, compactedTo, end } = stored;
    const last = this.lastAdded.get(stored);
    const isInMemory = last?.[0]?.[0] === offset && offset >= Math.max(start, compactedTo);
    const batch: Batch = { topic, partition, records: [], nextOffset: Math.max(offset, end), endOffset: end };
    let bytes = 0;
    for (const row of isInMemory ? last : this.sql.read.iterate(id, offset)) {
      const record = toRecord(row, this.epochs.at(id, row[0]));
      bytes += (record.key?.length ?? 0) + (row[3]?.length ?? 0) + (record.value?.length ?? 0);
      if (batch.records.push(record) < MAX_READ_RECORDS && bytes < maxBytes) continue;
      batch.nextOffset = record.offset + 1;
      break;
    }
    if (batch.nextOffset > offset) batch.nextEpoch = this.epochs.at(id, batch.nextOffset - 1);
    return batch;
  }

  epochBefore(at: Position): number {
    return this.epochs.at(this.catalog.partition(at).id, at.offset - 1);
  }

  findCut(at: Position): number | undefined {
    return this.epochs.findCut(this.catalog.partition(at), at);
  }

  /** Times rise with offsets, so a bisection spares every append a second index. */
  offsetAtTime(at: Partition, timeMs: number): number {
    const { id, start, end } = this.catalog.partition(at);
    let [low, high] = [start, end];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if ((this.sql.timeAt.get(id, middle) ?? Infinity) >= timeMs) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  recentFailure(): string | undefined {
    const { failure, clock } = this;
    return failure && clock.elapsed() - failure.at < FAILURE_LASTS_MS ? failure.cause : undefined;
  }

  flush(): void {
    const writes = this.writes;
    if (writes.length === 0) return;
    this.writes = [];
    const added: Added = new Map();
    try {
      this.transact(writes, added);
    } catch (error) {
      this.epochs.reload();
      this.failure = { cause: messageOf(error), at: this.clock.elapsed() };
      for (const write of writes) write.reject(toLogError(error));
      return;
    }
    for (const [partition, rows] of added) partition.end += rows.length;
    this.lastAdded = added;
    for (const write of writes) write.resolve();
    this.afterWrite();
  }

  private write(apply: Write['apply']): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.writes.push({ apply, resolve, reject }) === 1) this.clock.after(0, () => this.flush());
    });
  }
}

/** SQLite rolls a failed transaction back, so the same write can succeed once the disk has room. */
export function toLogError(error: unknown): LogError {
  if (error instanceof LogError) return error;
  return new LogError('unavailable', `the embedded log failed: ${messageOf(error)}`, { cause: error });
}

function toRecord([offset, timeMs, key, headers, value]: Row, epoch: number): LogRecord {
  if (headers === null) return { offset, epoch, timeMs, key, value, headers: NO_HEADERS };
  const entries = (JSON.parse(headers) as [string, string][]).map(([name, text]) => [name, Buffer.from(text)] as const);
  return { offset, epoch, timeMs, key, value, headers: Object.fromEntries(entries) };
}

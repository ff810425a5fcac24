import { statementsOf, transactionsOf, type IndexFile } from '@hookstream/log';
import { Cache, foldProgress, orderScopeOf, readLock, sortKeyOf } from '@hookstream/model';
import type { PendingBody, PendingRecord, Progress, SharedRecord } from '@hookstream/model';
import type { Deadlines } from '../deadline.js';
import type { WorkerDeps } from '../deps.js';
import { targetOf } from '../queue-key.js';
import type { MirrorQueries } from './queries.js';
import { checksumOf, ROW, State, type Row } from './schema.js';
import { parseProgress, standingOf, type Facts } from './standing.js';

const REMEMBERED_ENDS = 10_000;

export interface MirrorCheckpoint {
  nextOffset: number;
  epoch: number | null;
  /** When the mirror was last known to have every tombstone. */
  currentAt: number;
  /** The topic that the offset counts in, on a log that can tell. */
  topicId: string | null;
}

/** With its offset, by which a body that the log has lost is found. */
export type Mirrored = (PendingRecord | SharedRecord) & { offset?: number };

export type DuePlace = Pick<Row, 'endpoint' | 'tenant' | 'url'>;

/**
 * Folds the records of `pending` into SQLite, and keeps each row's `State` up. Each change returns the places at which
 * deliveries are due. Of those that share an endpoint and an ordering key, all but the first are `behind`.
 */
export class Mirror {
  private readonly atomically;
  private readonly sql;
  /** A write that was reported as failed may have been stored, and its retry then brings a body back after its tombstone. */
  private ended = new Cache<true>(REMEMBERED_ENDS);
  private due: DuePlace[] = [];
  /** By tenant: the rows that the records in hand have added, less those that they have removed. */
  private readonly added = new Map<string, number>();

  constructor(
    db: IndexFile,
    private readonly deps: Pick<WorkerDeps, 'registry' | 'clock'> & { deadlines: Deadlines; queries: MirrorQueries },
  ) {
    this.atomically = transactionsOf(db);
    const { change, row, value, values } = statementsOf(db);
    const changing = 'behind, state, due_at, deadline, attempts, progress';
    this.sql = {
      checkpoint: row<[number], MirrorCheckpoint>(
        `SELECT next_offset AS nextOffset, epoch, current_at AS currentAt, topic_id AS topicId
         FROM checkpoints WHERE partition = ?`,
      ),
      setCheckpoint: change('INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?)'),
      firstInOrder: row<[string, string], Row & { sequence: string }>(
        `SELECT ${ROW}, sequence FROM waiting WHERE endpoint = ? AND scope = ? ORDER BY sequence, id LIMIT 1`,
      ),
      insert: change(
        `INSERT INTO waiting (key, partition, endpoint, tenant, url, event_type, accepted_at, size, scope, sequence, lock, expires_at, ${changing})
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      ),
      update: change(`UPDATE waiting SET (${changing}) = (?, ?, ?, ?, ?, ?) WHERE id = ?`),
      setDeadline: change('UPDATE waiting SET deadline = ? WHERE id = ?'),
      remove: change('DELETE FROM waiting WHERE id = ?'),
      count: change('INSERT INTO counts VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET count = count + excluded.count'),
      dropCount: change('DELETE FROM counts WHERE partition = ? AND tenant = ? AND count = 0'),
      insertBody: change('INSERT INTO bodies VALUES (?, ?, ?, ?, ?, ?)'),
      moveBody: change('UPDATE bodies SET offset = ? WHERE id = ?'),
      removeBody: change('DELETE FROM bodies WHERE id = ?'),
      putMark: change('INSERT OR REPLACE INTO marks VALUES (?, ?, ?, ?, ?)'),
      removeMark: change('DELETE FROM marks WHERE delivery_key = ? AND record_key = ?'),
      marks: values<[string], string>('SELECT progress FROM marks WHERE delivery_key = ?'),
      setOrphaned: change('UPDATE marks SET orphaned_at = ? WHERE delivery_key = ?'),
      putShared: change('INSERT OR IGNORE INTO shared VALUES (?, ?, ?)'),
      removeShared: change('DELETE FROM shared WHERE key = ?'),
      putSharer: change('INSERT OR IGNORE INTO sharers VALUES (?, ?)'),
      removeSharers: values<[string], string>('DELETE FROM sharers WHERE shared_key = ? RETURNING delivery_key'),
      isSharer: value<[string], number>('SELECT 1 FROM sharers WHERE delivery_key = ?'),
    };
  }

  checkpoint(partition: number): MirrorCheckpoint | undefined {
    return this.sql.checkpoint(partition);
  }

  apply(partition: number, records: readonly Mirrored[], checkpoint: MirrorCheckpoint): DuePlace[] {
    const { nextOffset, epoch, currentAt, topicId } = checkpoint;
    return this.change(() => {
      this.added.clear();
      for (const record of records) this.applyOne(partition, record);
      for (const [tenant, count] of this.added) {
        this.sql.count(partition, tenant, count);
        this.sql.dropCount(partition, tenant);
      }
      this.sql.setCheckpoint(partition, nextOffset, epoch, currentAt, topicId);
    });
  }

  /** Brings rows up to date with the registry and the time. */
  review(rows: readonly (Row & { deadline?: number })[]): DuePlace[] {
    const { deadlines } = this.deps;
    return this.change(() => {
      for (const row of rows) {
        const known = parseProgress(row.progress);
        const { state, progress } = standingOf(this.deps, row, known);
        // A shorter retry schedule brings the deadline forward.
        const isSooner =
          state === State.Due &&
          (row.deadline ?? 0) > known.dueAt + deadlines.leftMs(row.endpoint, row.eventType, known.spentMs);
        if (state !== row.state || progress !== known || isSooner) this.update(row, progress);
      }
    });
  }

  moveDeadlines(moves: readonly { id: number; deadline: number }[]): void {
    if (moves.length > 0) this.atomically(() => moves.map(({ id, deadline }) => this.sql.setDeadline(deadline, id)));
  }

  /** After the log has lost its end, a delivery that was seen to end may be waiting again. */
  forgetEnded(): void {
    this.ended = new Cache(REMEMBERED_ENDS);
  }

  private change(work: () => void): DuePlace[] {
    const due = (this.due = []);
    this.atomically(work);
    this.due = [];
    return due;
  }

  private applyOne(partition: number, record: Mirrored): void {
    const { sql } = this;
    const { recordKey, offset = null } = record;
    switch (record.kind) {
      case 'body':
        return this.insert(partition, record, null, offset);
      case 'shared':
        sql.putShared(recordKey, partition, record.payload);
        for (const body of record.bodies) {
          sql.putSharer(recordKey, body.deliveryKey);
          this.insert(partition, body, recordKey, offset);
        }
        return;
      case 'mark': {
        const { deliveryKey, progress } = record;
        const row = this.deps.queries.row(deliveryKey);
        // Compaction can leave a mark ahead of its body, and a cancel can come first, so one with none is kept a while.
        const orphanedAt = row || sql.isSharer(deliveryKey) ? null : this.deps.clock.now();
        sql.putMark(deliveryKey, recordKey, partition, JSON.stringify(progress), orphanedAt);
        return row && this.update(row, foldProgress(parseProgress(row.progress), progress));
      }
      case 'mark-removed':
        return void sql.removeMark(record.deliveryKey, recordKey);
      case 'body-removed':
        return this.remove(record.deliveryKey);
      case 'shared-removed':
        sql.removeShared(recordKey);
        for (const deliveryKey of sql.removeSharers(recordKey)) this.remove(deliveryKey);
    }
  }

  private insert(
    partition: number,
    { delivery, payload, progress: given }: PendingBody,
    sharedKey: string | null,
    offset: number | null,
  ): void {
    const { sql } = this;
    const { key, endpoint, message, sequence } = delivery;
    const known = this.deps.queries.row(key);
    // Compaction keeps only the last copy of a body, and a puller's node reads it by its offset.
    if (known) sql.moveBody(offset, known.id);
    if (known) return this.update(known, foldProgress(parseProgress(known.progress), given));
    const marks = sql.marks(key);
    if (marks.length > 0) sql.setOrphaned(null, key);
    const progress = marks
      .map(parseProgress)
      .reduce(foldProgress, this.ended.has(key) ? { ...given, end: 'settled' } : given);

    const scope = (sequence && orderScopeOf(message)) ?? null;
    const place = sequence ? sortKeyOf(sequence) : null;
    const first = scope === null ? undefined : sql.firstInOrder(endpoint, scope);
    const behind = Number(first !== undefined && first.sequence <= (place ?? ''));
    if (first && !behind) this.update({ ...first, behind: 1 }, parseProgress(first.progress));

    const { tenant = '', eventType, acceptedAt } = message;
    const lock = message.encrypted?.lock ?? null;
    const expiresAt = (lock && readLock(lock).expiresAt) ?? null;
    const facts = { key, lock, endpoint, tenant, url: targetOf(delivery).url, eventType, acceptedAt, behind };
    const fixed = [key, partition, endpoint, tenant, facts.url, eventType, acceptedAt, payload.length, scope, place];
    const { lastInsertRowid: id } = sql.insert(...fixed, lock, expiresAt, ...this.changingOf(facts, progress));
    this.count(tenant, 1);
    const json = JSON.stringify(delivery);
    const checksum = checksumOf(json) ^ checksumOf(payload);
    sql.insertBody(id, json, checksum, sharedKey, offset, sharedKey === null ? payload : null);
  }

  private count(tenant: string, change: number): void {
    if (tenant !== '') this.added.set(tenant, (this.added.get(tenant) ?? 0) + change);
  }

  private update(row: Row, progress: Progress): void {
    this.sql.update(...this.changingOf(row, progress), row.id);
  }

  private changingOf(facts: Facts & DuePlace, known: Progress) {
    const { deadlines } = this.deps;
    const { state, progress } = standingOf(this.deps, facts, known);
    const { dueAt, attempts } = progress;
    if (state === State.Due) this.due.push(facts);
    const deadline =
      state === State.Due ? dueAt + deadlines.leftMs(facts.endpoint, facts.eventType, progress.spentMs) : 0;
    return [facts.behind, state, dueAt, deadline, attempts, JSON.stringify(progress)];
  }

  private remove(key: string): void {
    const { sql } = this;
    const row = this.deps.queries.row(key);
    // A shared record has no tombstone for each of its deliveries, so the end of each must stay written beside it.
    if (sql.isSharer(key)) {
      const isWritten = sql.marks(key).some((json) => parseProgress(json).end === 'settled');
      if (row && !isWritten) return this.update(row, { ...parseProgress(row.progress), end: 'settled' });
    } else sql.setOrphaned(this.deps.clock.now(), key);
    if (!row) return;
    this.ended.get(key, () => true);
    this.count(row.tenant, -1);
    sql.remove(row.id);
    sql.removeBody(row.id);
    const next = row.scope === null || row.behind ? undefined : sql.firstInOrder(row.endpoint, row.scope);
    if (next) this.update({ ...next, behind: 0 }, parseProgress(next.progress));
  }
}

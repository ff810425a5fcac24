import { transactionsOf, type IndexFile } from '@hookstream/log';
import {
  compiled,
  foldProgress,
  orderScopeOf,
  progressSchema,
  type PendingRecord,
  type Progress,
} from '@hookstream/model';
import type { TargetOf } from '../lanes/targets.js';
import { checksumOf, HoldReason } from './mirror-schema.js';
import { RecentlyEnded } from './recently-ended.js';

/** 32 MiB are kept for the next backlog. */
const SPARE_PAGES = 8192;
/** A step holds the thread, so it is kept to about a millisecond. */
const SHRINK_PAGES = 64;
const WIPE_ROWS = 200;

interface Row {
  id: number;
  endpoint: string;
  queue: string;
  scope: string | null;
  hold: number;
  progress: string;
}

type Place = Pick<Row, 'endpoint' | 'queue' | 'scope'>;

/** Whether a URL has a queue of its own, which a delivery may join without passing through its origin's. */
type HasQueue = (target: string) => boolean;

interface OrderedRow {
  id: number;
  hold: number;
  epoch: number;
  sequence: number;
}

/** Deliveries that are paused and resumed together. */
export interface PausedGroup {
  eventType: string;
  tenant: string | null;
}

export interface MirrorCheckpoint {
  nextOffset: number;
  /** When the mirror was last known to have every tombstone. */
  currentAt: number;
  /** The topic that the offset counts in, on a log that can tell. */
  topicId: string | null;
}

const STATE = 'hold, due_at, attempts, round, set_at, progress';

function stateOf(hold: number, progress: Progress) {
  return [
    hold,
    progress.dueAt,
    progress.attempts,
    progress.round ?? 0,
    progress.setAt ?? null,
    JSON.stringify(progress),
  ];
}

export const parseProgress = (json: string): Progress => compiled(progressSchema).parse(JSON.parse(json));

/**
 * Folds the records of `pending` into SQLite. Of the deliveries that share an endpoint and an ordering key, all but
 * the first are held `Behind`, so finding what is due never has to look at them.
 */
export class PendingMirror {
  private readonly atomically;
  private readonly sql;
  private readonly ended = new RecentlyEnded();

  constructor(
    private readonly db: IndexFile,
    private readonly targetOf: TargetOf,
  ) {
    this.atomically = transactionsOf(db);
    const row = 'SELECT id, endpoint, queue, scope, hold, progress FROM waiting';
    const inOrder = 'SELECT id, hold, epoch, sequence FROM waiting WHERE endpoint = ? AND scope = ?';
    this.sql = {
      checkpoint: db.prepare<[number], MirrorCheckpoint>(
        'SELECT next_offset AS nextOffset, current_at AS currentAt, topic_id AS topicId FROM checkpoints WHERE partition = ?',
      ),
      setCheckpoint: db.prepare('INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?)'),
      byKey: db.prepare<[string], Row>(`${row} WHERE key = ?`),
      byId: db.prepare<[number], Row>(`${row} WHERE id = ?`),
      interrupted: db
        .prepare<[number], number>(`SELECT id FROM waiting WHERE partition = ? AND hold = ${HoldReason.Taken}`)
        .pluck(),
      insert: db.prepare(
        `INSERT INTO waiting (key, partition, endpoint, queue, target, tenant, event_type, scope, epoch, sequence, ${STATE})
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      ),
      insertBody: db.prepare('INSERT INTO bodies VALUES (?, ?, ?, ?)'),
      update: db.prepare(`UPDATE waiting SET (${STATE}) = (?, ?, ?, ?, ?, ?) WHERE id = ?`),
      setHold: db.prepare('UPDATE waiting SET hold = ?, queue = iif(target = ?, target, endpoint) WHERE id = ?'),
      remove: db.prepare('DELETE FROM waiting WHERE id = ?'),
      removeBody: db.prepare('DELETE FROM bodies WHERE id = ?'),
      head: db.prepare<[string, string], OrderedRow>(
        `${inOrder} AND hold IN (${HoldReason.None}, ${HoldReason.TypePaused}, ${HoldReason.Taken})`,
      ),
      anyInOrder: db.prepare<[string, string], OrderedRow>(`${inOrder} LIMIT 1`),
      firstBehind: db.prepare<[string, string], OrderedRow>(
        `${inOrder} AND hold = ${HoldReason.Behind} ORDER BY epoch, sequence LIMIT 1`,
      ),
      putMark: db.prepare('INSERT OR REPLACE INTO marks VALUES (?, ?, ?, ?, ?)'),
      removeMark: db.prepare('DELETE FROM marks WHERE delivery_key = ? AND record_key = ?'),
      marks: db.prepare<[string], string>('SELECT progress FROM marks WHERE delivery_key = ?').pluck(),
      setOrphaned: db.prepare('UPDATE marks SET orphaned_at = ? WHERE delivery_key = ?'),
      orphans: db
        .prepare<[number, number, number, number], string>(
          'SELECT record_key FROM marks WHERE partition = ? AND orphaned_at NOT BETWEEN ? AND ? AND orphaned_at IS NOT NULL LIMIT ?',
        )
        .pluck(),
      queues: db.prepare<[number], string>('SELECT DISTINCT queue FROM waiting WHERE partition = ?').pluck(),
      pausedGroups: db.prepare<[], PausedGroup>(
        `SELECT DISTINCT event_type AS eventType, tenant FROM waiting WHERE hold = ${HoldReason.TypePaused}`,
      ),
      unpause: db.prepare<[string, string | null, number], { partition: number; queue: string }>(
        `UPDATE waiting SET hold = ${HoldReason.None} WHERE id IN (
           SELECT id FROM waiting INDEXED BY waiting_paused
           WHERE hold = ${HoldReason.TypePaused} AND event_type = ? AND tenant IS ? LIMIT ?
         ) RETURNING partition, queue`,
      ),
    };
  }

  checkpoint(partition: number): MirrorCheckpoint | undefined {
    return this.sql.checkpoint.get(partition);
  }

  /** Returns the queues whose deliveries have changed. */
  apply(
    partition: number,
    records: readonly PendingRecord[],
    checkpoint: MirrorCheckpoint,
    now: number,
    hasQueue: HasQueue = () => false,
  ): Set<string> {
    const queues = new Set<string>();
    this.atomically(() => {
      for (const record of records) {
        const row = this.applyOne(partition, record, now, hasQueue);
        if (row) queues.add(row.queue);
        // The next of an ordering key may start in its endpoint's queue.
        if (row && row.scope !== null) queues.add(row.endpoint);
      }
      this.sql.setCheckpoint.run(partition, checkpoint.nextOffset, checkpoint.currentAt, checkpoint.topicId);
    });
    return queues;
  }

  /**
   * Ends the scheduler's work on a delivery. `progress` is what it has written, which the log may show only later.
   * Returns whether it has an ordering key, whose head may have changed.
   */
  putBack(id: number, progress?: Progress): boolean {
    const row = this.sql.byId.get(id);
    if (row?.hold === HoldReason.Taken) this.advance({ ...row, hold: HoldReason.None }, progress);
    return row !== undefined && row.scope !== null;
  }

  /** Gives a delivery an earlier due time, which outranks the one that the log has for this attempt. */
  reschedule(id: number, now: number, change: (known: Progress) => Partial<Progress>): void {
    const row = this.sql.byId.get(id);
    if (!row) return;
    const known = parseProgress(row.progress);
    this.advance(row, { ...known, ...change(known), setAt: now, hurriedAt: Math.max(now, (known.hurriedAt ?? 0) + 1) });
  }

  /** For a new claim: whatever was taken under an earlier one is nobody's now. */
  putAllBack(partition: number): void {
    this.atomically(() => {
      for (const id of this.sql.interrupted.all(partition)) this.putBack(id);
    });
  }

  /** Removes a little of a partition, and tells whether more is left. From the first step on, it cannot be resumed. */
  wipeSome(partition: number): boolean {
    const run = (sql: string) => this.db.prepare(sql).run({ partition }).changes;
    const some = (columns: string, from: string, also = '') =>
      `(SELECT ${columns} FROM ${from} WHERE partition = @partition ${also} LIMIT ${WIPE_ROWS})`;
    const waiting = (column: string) => some(column, 'waiting INDEXED BY waiting_by_time');
    return this.atomically(() => {
      run('UPDATE checkpoints SET next_offset = -1, topic_id = NULL WHERE partition = @partition');
      run(`DELETE FROM marks WHERE delivery_key IN ${waiting('key')}`);
      run(`DELETE FROM bodies WHERE id IN ${waiting('id')}`);
      const orphans = some('delivery_key', 'marks', 'AND orphaned_at IS NOT NULL');
      const removed =
        run(`DELETE FROM waiting WHERE id IN ${waiting('id')}`) +
        run(`DELETE FROM marks WHERE delivery_key IN ${orphans}`) +
        run(`DELETE FROM letters WHERE key IN ${some('key', 'letters')}`);
      if (removed === 0) run('DELETE FROM checkpoints WHERE partition = @partition');
      return removed > 0;
    });
  }

  /** How many of a partition's deliveries wait for each endpoint, the most first. */
  waitingByEndpoint(partition: number): { endpoint: string; count: number }[] {
    const sql = `SELECT endpoint, count(*) AS count FROM waiting WHERE partition = ? AND hold != ${HoldReason.Ended}
      GROUP BY endpoint ORDER BY count DESC`;
    return this.db.prepare<[number], { endpoint: string; count: number }>(sql).all(partition);
  }

  /** Those that it holds anything of. */
  partitions(): number[] {
    return this.db.prepare<[], number>('SELECT partition FROM checkpoints').pluck().all();
  }

  /** Gives a little of a drained backlog's disk back, and tells whether there was any to give. */
  shrink(): boolean {
    if (Number(this.db.pragma('freelist_count', { simple: true })) <= SPARE_PAGES) return false;
    this.db.pragma(`incremental_vacuum(${SHRINK_PAGES})`);
    return true;
  }

  queues(partition: number): string[] {
    return this.sql.queues.all(partition);
  }

  /** The keys of marks that have had no body for a while, or since a time that a wrong clock gave. */
  orphans(partition: number, now: number, forMs: number, limit: number): string[] {
    return this.sql.orphans.all(partition, now - forMs, now + forMs, limit);
  }

  pausedGroups(): PausedGroup[] {
    return this.sql.pausedGroups.all();
  }

  unpause({ eventType, tenant }: PausedGroup, limit: number): { partition: number; queue: string }[] {
    return this.sql.unpause.all(eventType, tenant, limit);
  }

  private applyOne(partition: number, record: PendingRecord, now: number, hasQueue: HasQueue): Place | undefined {
    const { deliveryKey, recordKey } = record;
    if (record.kind === 'mark-removed') return void this.sql.removeMark.run(deliveryKey, recordKey);
    const row = this.sql.byKey.get(deliveryKey);
    if (record.kind === 'body' && !row) return this.insert(partition, record, hasQueue);
    if (record.kind === 'mark') {
      // Compaction can leave a mark ahead of its body, so one that has none is kept for a while.
      this.sql.putMark.run(deliveryKey, recordKey, partition, JSON.stringify(record.progress), row ? null : now);
    }
    if (!row) return undefined;
    if (record.kind === 'body' || record.kind === 'mark') this.advance(row, record.progress);
    else {
      this.ended.add(deliveryKey);
      this.sql.remove.run(row.id);
      this.sql.removeBody.run(row.id);
      this.sql.setOrphaned.run(now, deliveryKey);
      this.chooseHead(row, hasQueue(row.queue) ? row.queue : row.endpoint);
    }
    return row;
  }

  private insert(partition: number, record: PendingRecord & { kind: 'body' }, hasQueue: HasQueue): Place {
    const { delivery, payload } = record;
    const { key, endpoint, message, sequence } = delivery;
    const known: Progress = this.ended.has(key) ? { ...record.progress, end: 'settled' } : record.progress;
    const marks = this.sql.marks.all(key);
    if (marks.length > 0) this.sql.setOrphaned.run(null, key);
    const progress = marks.map(parseProgress).reduce(foldProgress, known);
    const scope = (sequence && orderScopeOf(message)) ?? null;
    const isBehind = scope !== null && this.sql.anyInOrder.get(endpoint, scope) !== undefined;
    const hold = progress.end ? HoldReason.Ended : isBehind ? HoldReason.Behind : HoldReason.None;
    const target = this.targetOf(delivery);
    // An ordered delivery is due at once, and would be moved to that queue straight away.
    const queue = scope !== null && hold === HoldReason.None && hasQueue(target) ? target : endpoint;
    const place = [partition, endpoint, queue, target, message.tenant ?? null, message.eventType];
    const order = [scope, sequence?.epoch ?? null, sequence?.offset ?? null];
    const { lastInsertRowid: id } = this.sql.insert.run(key, ...place, ...order, ...stateOf(hold, progress));
    const json = JSON.stringify(delivery);
    this.sql.insertBody.run(id, json, payload, checksumOf(json, payload));
    if (isBehind) this.chooseHead({ endpoint, scope });
    return { endpoint, queue, scope };
  }

  private advance(row: Row, news: Progress | undefined): void {
    const known = parseProgress(row.progress);
    const progress = news ? foldProgress(known, news) : known;
    const hold = progress.end && row.hold !== HoldReason.Taken ? HoldReason.Ended : row.hold;
    this.sql.update.run(...stateOf(hold, progress), row.id);
    this.chooseHead(row);
  }

  /**
   * Makes the earliest delivery of an ordering key its head, unless the head is being worked on. It goes into `queue`
   * if that is its URL's own, and otherwise into its endpoint's.
   */
  private chooseHead({ endpoint, scope }: Pick<Row, 'endpoint' | 'scope'>, queue = endpoint): void {
    const next = scope === null ? undefined : this.sql.firstBehind.get(endpoint, scope);
    if (scope === null || !next) return;
    const head = this.sql.head.get(endpoint, scope);
    if (head && (head.hold === HoldReason.Taken || (head.epoch - next.epoch || head.sequence - next.sequence) <= 0))
      return;
    if (head) this.sql.setHold.run(HoldReason.Behind, endpoint, head.id);
    this.sql.setHold.run(HoldReason.None, queue, next.id);
  }
}

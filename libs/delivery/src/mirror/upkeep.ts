import { dropOldPages, transactionsOf, type IndexFile } from '@hookstream/log';
import { bodyKeyOf, MINUTE_MS } from '@hookstream/model';
import { State } from './schema.js';

/** 32 MiB are kept for the next backlog. */
const SPARE_PAGES = 8192;
/** A step holds the thread, so it is kept to about a millisecond. */
const SHRINK_PAGES = 64;
const WIPE_ROWS = 200;
const KEEP_ORPHANS_MS = MINUTE_MS;
const LEFTOVERS_AT_ONCE = 20_000;

/** The mirror's housekeeping, which is rare enough to prepare its statements as it goes. */
export class MirrorUpkeep {
  private readonly atomically;

  constructor(private readonly db: IndexFile) {
    this.atomically = transactionsOf(db);
  }

  /** Those that it holds anything of. */
  partitions(): number[] {
    return this.db.prepare<[], number>('SELECT partition FROM checkpoints').pluck().all();
  }

  /** The keys in `pending` that no delivery needs: shared records whose deliveries have all ended, and marks of none. */
  leftovers(partition: number, now: number): string[] {
    const keys = (sql: string, values: object) => this.db.prepare<[object], string>(sql).pluck().all(values);
    const spent = keys(
      `SELECT key FROM shared INDEXED BY shared_by_partition WHERE partition = @partition AND NOT EXISTS (
         SELECT 1 FROM sharers JOIN waiting ON waiting.key = delivery_key WHERE shared_key = shared.key
       ) LIMIT ${LEFTOVERS_AT_ONCE / 10}`,
      { partition },
    );
    const sharers = this.db.prepare<[string], string>('SELECT delivery_key FROM sharers WHERE shared_key = ?').pluck();
    // A time far ahead is a wrong clock's.
    const orphans = keys(
      `SELECT record_key FROM marks WHERE partition = @partition AND orphaned_at IS NOT NULL
       AND abs(orphaned_at - @now) > ${KEEP_ORPHANS_MS} LIMIT ${LEFTOVERS_AT_ONCE}`,
      { partition, now },
    );
    // History knows a delivery's end by its body's tombstone, and the one from that time may be long gone.
    return [...spent.flatMap((key) => [key, ...sharers.all(key).map(bodyKeyOf)]), ...orphans];
  }

  /** Removes a little of a partition, and tells whether more is left. From the first step on, it cannot be resumed. */
  wipeSome(partition: number): boolean {
    const run = (sql: string) => this.db.prepare(sql).run({ partition }).changes;
    const some = (columns: string, from: string, rows = WIPE_ROWS) =>
      `(SELECT ${columns} FROM ${from} WHERE partition = @partition LIMIT ${rows})`;
    const waiting = some('id', 'waiting INDEXED BY by_endpoint');
    const shared = some('key', 'shared INDEXED BY shared_by_partition', 4);
    return this.atomically(() => {
      run('UPDATE checkpoints SET next_offset = -1, epoch = NULL, topic_id = NULL WHERE partition = @partition');
      const removed =
        run(`DELETE FROM bodies WHERE id IN ${waiting}`) +
        run(`DELETE FROM waiting WHERE id IN ${waiting}`) +
        run(`DELETE FROM sharers WHERE shared_key IN ${shared}`) +
        run(`DELETE FROM shared WHERE key IN ${shared}`) +
        run(`DELETE FROM marks WHERE delivery_key IN ${some('delivery_key', 'marks')}`) +
        run(`DELETE FROM letters WHERE key IN ${some('key', 'letters')}`);
      if (removed === 0)
        for (const table of ['counts', 'checkpoints']) run(`DELETE FROM ${table} WHERE partition = @partition`);
      return removed > 0;
    });
  }

  /** How many of a partition's deliveries wait for each endpoint, the most first. */
  waitingByEndpoint(partition: number): { endpoint: string; count: number }[] {
    const sql = `SELECT endpoint, count(*) AS count FROM waiting WHERE partition = ? AND state != ${State.Ending}
      GROUP BY endpoint ORDER BY count DESC`;
    return this.db.prepare<[number], { endpoint: string; count: number }>(sql).all(partition);
  }

  /** So that no payload that has gone can still be read. */
  dropOldPages(): void {
    dropOldPages(this.db);
  }

  /** Gives a little of a drained backlog's disk back, and tells whether there was any to give. */
  shrink(): boolean {
    if (Number(this.db.pragma('freelist_count', { simple: true })) <= SPARE_PAGES) return false;
    this.db.pragma(`incremental_vacuum(${SHRINK_PAGES})`);
    return true;
  }
}

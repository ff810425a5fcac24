import { HOUR_MS, MIB, RETENTION_MS, SECOND_MS, type Logger } from '@hookstream/model';
import { HolderWriter, shareOf } from './holders.js';
import { letterBytes } from './schema.js';
import { where, type Sql } from './sql.js';
import { expireBuckets } from './stats-buckets.js';
import { waitingFor } from './waiting.js';

const CHUNK_ROWS = 500;
/** Evicting a little more than is needed keeps it from happening on every write. */
const SLACK = { share: 0.1, maxBytes: 8 * MIB };
/** Rows lie in the order of their times, so picking out those of many small tenants would rewrite a page for each row. */
const LARGE_FROM = 1 / 10;
const OVER_CAP_RETRY_MS = 10 * SECOND_MS;

export interface RetentionLimits {
  retentionMs: number;
  maxBytes: number;
}

/** A finished message, or a dead letter that was replayed or discarded. */
interface Evictable {
  isLetter: number;
  rowid: number;
  at: number;
  acceptedAt: number;
  tenant: string | null;
  bytes: number;
}

const MESSAGE = '0 AS isLetter, seq AS rowid, acceptedAt AS at, acceptedAt, tenant, bytes';
const IS_FINISHED = `NOT EXISTS (SELECT 1 FROM waiting WHERE ${waitingFor('recordId')})`;

const EXPIRED = `
  SELECT ${MESSAGE} FROM messages INDEXED BY messages_by_time
  WHERE acceptedAt >= ? AND acceptedAt < ? AND touchedAt < ? AND ${IS_FINISHED} ORDER BY acceptedAt LIMIT ${CHUNK_ROWS}`;

/** Of one holder, or of all. Those of no tenant are left out of the indexes by tenant, which would cost each message. */
function oldestOf(sql: Sql, holder: string | undefined, from: number): Evictable[] {
  const index = holder ? 'by_tenant' : 'by_time';
  const own = where([holder === '' ? ['tenant IS NULL'] : ['tenant = ?', holder]]);
  const messages = `SELECT ${MESSAGE} FROM messages INDEXED BY messages_${index}
    WHERE ${own.sql} AND acceptedAt >= ? AND ${IS_FINISHED} ORDER BY acceptedAt LIMIT ${CHUNK_ROWS}`;
  const oldest = sql.all<Evictable>(messages, ...own.values, from);
  const until = oldest[CHUNK_ROWS - 1]?.at ?? Number.MAX_SAFE_INTEGER;
  const letters = `SELECT 1 AS isLetter, rowid, at, acceptedAt, tenant, ${letterBytes('letters')} AS bytes
    FROM letters INDEXED BY letters_${index} WHERE ${own.sql} AND state = ? AND at <= ? ORDER BY at LIMIT ${CHUNK_ROWS}`;
  for (const state of ['replayed', 'discarded', 'delivered'])
    oldest.push(...sql.all<Evictable>(letters, ...own.values, state, until));
  return oldest.sort((one, other) => one.at - other.at).slice(0, CHUNK_ROWS);
}

/**
 * Keeps the index to its retention and its cap. Neither takes an open dead letter, or a message with a waiting delivery.
 * The cap takes the oldest of whoever holds most, while that is over a tenth, and only then the oldest of all. What a
 * large holder cannot give goes over the cap, and costs the others nothing.
 */
export class Eviction {
  private overCapAt: number | undefined;
  private tidiedAt = 0;

  constructor(
    private readonly sql: Sql,
    private readonly limits: RetentionLimits & { onlyWaiting?: boolean },
    private readonly logger: Logger,
  ) {}

  usage() {
    const bytes = this.bytes();
    const { maxBytes } = this.limits;
    const overCap = this.overCapAt !== undefined && bytes > maxBytes;
    return { bytes, maxBytes, overCap, evictedUntil: this.sql.fact('evictedUntil') || undefined };
  }

  expire(now: number): void {
    const cutOff = now - this.limits.retentionMs;
    for (let from: number | undefined = -1; from !== undefined;) {
      const rows: Evictable[] = this.sql.all<Evictable>(EXPIRED, from, cutOff, cutOff);
      const holders = new HolderWriter();
      for (const row of rows) holders.add(row, -row.bytes);
      this.sql.transaction(() => {
        this.remove(rows);
        holders.flush(this.sql);
      });
      from = rows.at(-1)?.at;
    }
    // These read their whole tables.
    if (now - this.tidiedAt < HOUR_MS) return;
    this.tidiedAt = now;
    this.sql.run('DELETE FROM endpoints WHERE max(successAt, failureAt) < ?', cutOff);
    this.sql.run('DELETE FROM failures WHERE endpoint NOT IN (SELECT endpoint FROM endpoints)');
    this.sql.run('DELETE FROM holders WHERE bytes = 0 AND evictedUntil < ?', cutOff);
    expireBuckets(this.sql, now, cutOff);
    const unneeded = 'at < ? AND NOT EXISTS (SELECT 1 FROM letters WHERE letters.id = resolutions.id)';
    this.sql.run(`DELETE FROM resolutions WHERE ${unneeded}`, now - RETENTION_MS.resolutions);
  }

  keepUnderCap(now: number): void {
    const { maxBytes } = this.limits;
    if (now - (this.overCapAt ?? 0) < OVER_CAP_RETRY_MS) return;
    if (this.bytes() > maxBytes) {
      const isFirstTime = this.sql.fact('evictedUntil') === 0;
      this.shrinkTo(maxBytes - Math.min(maxBytes * SLACK.share, SLACK.maxBytes));
      if (isFirstTime && this.sql.fact('evictedUntil') > 0)
        this.logger.info({ maxBytes }, 'History is at its cap, and drops its oldest messages');
    }
    const bytes = this.bytes();
    if (bytes > maxBytes && this.overCapAt === undefined) {
      this.logger.warn(
        { bytes, maxBytes },
        'Open dead letters, waiting deliveries and counts take history past HOOKSTREAM_HISTORY_MAX_SIZE',
      );
    }
    this.overCapAt = bytes > maxBytes ? now : undefined;
  }

  private bytes(): number {
    const pages = this.sql.number('PRAGMA page_count') - this.sql.number('PRAGMA freelist_count');
    return pages * this.sql.number('PRAGMA page_size');
  }

  /** In rounds, since a row that goes does not always free a page, and a round waits in the write-ahead file. */
  private shrinkTo(target: number): void {
    const spent = new Set<string | undefined>();
    for (let used; (used = this.bytes()) > target;) {
      const select = 'SELECT tenant, bytes FROM holders WHERE bytes > 0 ORDER BY bytes DESC';
      const holders = this.sql.all<{ tenant: string; bytes: number }>(select);
      const held = holders.map(({ bytes }) => bytes);
      const room = (held.reduce((sum, bytes) => sum + bytes, 0) * target) / used;
      const equalShare = shareOf(room, held);
      const share = Math.max(equalShare, room * LARGE_FROM);
      const large = holders.find(({ tenant, bytes }) => bytes > share && !spent.has(tenant));
      if (!large && (share === equalShare || spent.has(undefined))) return;
      const excess = large ? large.bytes - share : held.reduce((sum, bytes) => sum + Math.min(bytes, share), -room);
      const least = Math.min(room * SLACK.share, SLACK.maxBytes) / 10;
      this.sql.transaction(() => {
        if (!this.evictFrom(large?.tenant, Math.min(Math.max(excess, least), SLACK.maxBytes))) spent.add(large?.tenant);
      });
    }
  }

  /** From one holder, or from all. False when there is less than that to take. */
  private evictFrom(holder: string | undefined, wanted: number): boolean {
    const { sql } = this;
    const holders = new HolderWriter();
    let from = sql.number('SELECT evictFrom FROM holders WHERE tenant = ?', holder ?? null);
    let until = sql.fact('evictedUntil');
    while (wanted > 0) {
      const rows: Evictable[] = [];
      for (const row of oldestOf(sql, holder, from)) {
        rows.push(row);
        // A trigger takes a letter's bytes off.
        holders.add(row, row.isLetter ? 0 : -row.bytes, row.acceptedAt + 1);
        until = Math.max(until, row.acceptedAt + 1);
        if (!row.isLetter) from = row.at;
        if ((wanted -= row.bytes) <= 0) break;
      }
      if (rows.length > 0) this.remove(rows);
      else if (from === 0) break;
      // Messages that were passed over may have stopped waiting.
      else from = 0;
    }
    holders.flush(sql);
    sql.run('UPDATE holders SET evictFrom = ? WHERE tenant = ?', from, holder ?? null);
    sql.setFact('evictedUntil', until);
    return wanted <= 0;
  }

  /** A letter's resolution stays, so that a late copy of the letter does not open it again. */
  private remove(rows: Evictable[]): void {
    const listOf = (isLetter: number) =>
      JSON.stringify(rows.filter((row) => row.isLetter === isLetter).map(({ rowid }) => rowid));
    const [messages, chosen] = [listOf(0), 'IN (SELECT value FROM json_each(?))'];
    this.sql.run(`DELETE FROM letters WHERE rowid ${chosen}`, listOf(1));
    // A message that another store has needs its late copy for longer than it is here.
    if (!this.limits.onlyWaiting)
      this.sql.run(`DELETE FROM late WHERE recordId IN (SELECT recordId FROM messages WHERE seq ${chosen})`, messages);
    this.sql.run(`DELETE FROM attempts WHERE message ${chosen}`, messages);
    this.sql.run(`DELETE FROM deliveries WHERE message ${chosen}`, messages);
    this.sql.run(`DELETE FROM messages WHERE seq ${chosen}`, messages);
  }
}

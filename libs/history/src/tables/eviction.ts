import { HOUR_MS, KIB, MIB, RETENTION_MS, SECOND_MS, type Logger } from '@hookstream/model';
import { HolderWriter, shareOf } from './holders.js';
import { letterBytes } from './schema.js';
import type { Sql } from './sql.js';
import { expireBuckets } from './stats-buckets.js';
import { waitingFor } from './waiting.js';

const CHUNK_ROWS = 500;
/** No message takes less. */
const LEAST_ROW_BYTES = 200;
/** Evicting a little more than is needed keeps it from happening on every write. */
const SLACK = { share: 0.1, maxBytes: 8 * MIB, maxBytesOfTenant: 64 * KIB };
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

/** Those of no tenant are not in the indexes by tenant, so that an installation without tenants does not pay for them. */
function oldestOf(sql: Sql, tenant: string, from: number, limit: number): Evictable[] {
  const [index, isOwn] = tenant === '' ? ['by_time', "ifnull(tenant, '') = ?"] : ['by_tenant', 'tenant = ?'];
  const messages = `SELECT ${MESSAGE} FROM messages INDEXED BY messages_${index}
    WHERE ${isOwn} AND acceptedAt >= ? AND ${IS_FINISHED} ORDER BY acceptedAt LIMIT ?`;
  const letters = `SELECT 1 AS isLetter, rowid, at, acceptedAt, tenant, ${letterBytes('letters')} AS bytes
    FROM letters INDEXED BY letters_${index} WHERE ${isOwn} AND state = ? ORDER BY at LIMIT ?`;
  return [
    ...sql.all<Evictable>(messages, tenant, from, limit),
    ...['replayed', 'discarded'].flatMap((state) => sql.all<Evictable>(letters, tenant, state, limit)),
  ]
    .sort((one, other) => one.at - other.at)
    .slice(0, limit);
}

/**
 * Keeps the index to its retention and its cap. Neither takes an open dead letter, or a message with a waiting delivery.
 * The cap takes only from tenants that hold more than an equal share, oldest first. What such a tenant cannot give goes
 * over the cap, and costs the others nothing.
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
      this.sql.transaction(() => this.remove(rows));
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
        this.logger.info({ maxBytes }, 'History is at its cap, and drops the oldest messages of those who hold most');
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

  /** In rounds, since a row that goes does not always free a page. */
  private shrinkTo(target: number): void {
    const spent = new Set<string>();
    for (let hasTried = true; hasTried && this.bytes() > target;) {
      hasTried = false;
      const select = 'SELECT tenant, bytes FROM holders WHERE bytes > 0 ORDER BY bytes DESC';
      const holders = this.sql.all<{ tenant: string; bytes: number }>(select);
      const held = holders.map(({ bytes }) => bytes);
      const share = shareOf((held.reduce((sum, bytes) => sum + bytes, 0) * target) / this.bytes(), held);
      this.sql.transaction(() => {
        for (const { tenant, bytes } of holders) {
          if (bytes <= share || this.bytes() <= target) break;
          if (spent.has(tenant)) continue;
          hasTried = true;
          const wanted = Math.max(bytes - share, Math.min(bytes * SLACK.share, SLACK.maxBytesOfTenant));
          // A transaction waits in the write-ahead file, so a lowered cap is reached in many.
          if (!this.evictFrom(tenant, Math.min(wanted, SLACK.maxBytes))) spent.add(tenant);
          if (wanted > SLACK.maxBytes) break;
        }
      });
    }
  }

  /** False when the tenant has less than that to give. */
  private evictFrom(tenant: string, wanted: number): boolean {
    let from = this.sql.number('SELECT evictFrom FROM holders WHERE tenant = ?', tenant);
    while (wanted > 0) {
      const oldest = oldestOf(this.sql, tenant, from, Math.min(CHUNK_ROWS, Math.ceil(wanted / LEAST_ROW_BYTES)));
      if (oldest.length === 0 && from === 0) return false;
      // Messages that were passed over may have stopped waiting.
      if (oldest.length === 0) from = 0;
      const rows = oldest.filter(({ bytes }) => (wanted -= bytes) + bytes > 0);
      if (rows.length === 0) continue;
      this.remove(rows);
      from = rows.findLast(({ isLetter }) => !isLetter)?.at ?? from;
      const until = Math.max(...rows.map(({ acceptedAt }) => acceptedAt)) + 1;
      const update = 'UPDATE holders SET evictFrom = ?, evictedUntil = max(evictedUntil, ?) WHERE tenant = ?';
      this.sql.run(update, from, until, tenant);
      this.sql.setFact('evictedUntil', Math.max(until, this.sql.fact('evictedUntil')));
    }
    return true;
  }

  /** A letter's resolution stays, so that a late copy of the letter does not open it again. */
  private remove(rows: Evictable[]): void {
    const holders = new HolderWriter();
    for (const row of rows) {
      if (row.isLetter) {
        this.sql.run('DELETE FROM letters WHERE rowid = ?', row.rowid);
        continue;
      }
      // A message that another store has needs its late copy for longer than it is here.
      if (!this.limits.onlyWaiting)
        this.sql.run('DELETE FROM late WHERE recordId = (SELECT recordId FROM messages WHERE seq = ?)', row.rowid);
      this.sql.run('DELETE FROM attempts WHERE message = ?', row.rowid);
      this.sql.run('DELETE FROM deliveries WHERE message = ?', row.rowid);
      this.sql.run('DELETE FROM messages WHERE seq = ?', row.rowid);
      holders.add(row, -row.bytes);
    }
    holders.flush(this.sql);
  }
}

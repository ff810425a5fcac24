import type { LogRecord } from '@hookstream/log';
import { foldProgress, isFirstRun, type PendingRecord, type Progress } from '@hookstream/model';
import type { Sql } from './sql.js';

export interface WaitingRow {
  key: string;
  partition: number;
  /** Of the body. */
  offset: number | null;
  endpoint: string | null;
  since: number | null;
  attempts: number;
  dueAt: number;
  ended: Progress['end'] | null;
}

/** Mirrors one record of `pending`. */
export function writeWaiting(sql: Sql, pending: PendingRecord, partition: number, record: LogRecord): void {
  const key = pending.deliveryKey;
  if (pending.kind !== 'body' && pending.kind !== 'mark') {
    // A mark goes before its body only when another has taken over what it said.
    sql.run(`DELETE FROM waiting WHERE key = ?${pending.kind === 'mark-removed' ? ' AND endpoint IS NULL' : ''}`, key);
    return;
  }
  const known = sql.get<WaitingRow>('SELECT * FROM waiting WHERE key = ?', key);
  const { attempts, dueAt, end } = known
    ? foldProgress({ attempts: known.attempts, dueAt: known.dueAt, end: known.ended ?? undefined }, pending.progress)
    : pending.progress;
  let { offset = null, endpoint = null, since = null } = known ?? {};
  if (pending.kind === 'body') {
    const { acceptedAt, deliverAt = 0 } = pending.delivery.message;
    offset = record.offset;
    endpoint = pending.delivery.endpoint;
    since ??= isFirstRun(key) ? Math.max(acceptedAt, deliverAt) : record.timeMs;
  }
  const values = [key, partition, offset, endpoint, since, attempts, dueAt, end ?? null];
  sql.run('INSERT OR REPLACE INTO waiting VALUES (?, ?, ?, ?, ?, ?, ?, ?)', ...values);
}

/** A delivery's key is its record id, a dot and more, and `/` follows `.`. */
export const waitingFor = (recordId: string) =>
  `key > ${recordId} || '.' AND key < ${recordId} || '/' AND waiting.endpoint IS NOT NULL`;

export function readWaiting(sql: Sql, recordId: string): WaitingRow[] {
  return sql.all<WaitingRow>(`SELECT * FROM waiting WHERE ${waitingFor('?')}`, recordId, recordId);
}

import type { LogRecord } from '@hookstream/log';
import { foldProgress, isFirstRun, type Hidden, type PendingRecord, type Progress } from '@hookstream/model';
import { inList, where, type Sql } from './sql.js';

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
  tenant: string | null;
  eventType: string | null;
}

interface Change {
  pending: PendingRecord;
  partition: number;
  record: LogRecord;
}

/** Mirrors one transaction's records of `pending`. A delivery that comes and goes within it is never written. */
export class WaitingWriter {
  private readonly changes = new Map<string, Change[]>();

  add(change: Change): void {
    const { deliveryKey, kind } = change.pending;
    const earlier = kind === 'body-removed' ? undefined : this.changes.get(deliveryKey);
    if (earlier) earlier.push(change);
    else this.changes.set(deliveryKey, [change]);
  }

  flush(sql: Sql): void {
    for (const changes of this.changes.values()) for (const change of changes) writeWaiting(sql, change);
  }
}

function writeWaiting(sql: Sql, { pending, partition, record }: Change): void {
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
  let { offset = null, endpoint = null, since = null, tenant = null, eventType = null } = known ?? {};
  if (pending.kind === 'body') {
    const { acceptedAt, deliverAt = 0 } = pending.delivery.message;
    ({ tenant = null, eventType } = pending.delivery.message);
    offset = record.offset;
    endpoint = pending.delivery.endpoint;
    since ??= isFirstRun(key) ? Math.max(acceptedAt, deliverAt) : record.timeMs;
  }
  const values = [key, partition, offset, endpoint, since, attempts, dueAt, end ?? null, tenant, eventType];
  sql.run('INSERT OR REPLACE INTO waiting VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)', ...values);
}

/** A delivery's key is its record id, a dot and more, and `/` follows `.`. */
export const waitingFor = (recordId: string) =>
  `key > ${recordId} || '.' AND key < ${recordId} || '/' AND waiting.endpoint IS NOT NULL`;

export function readWaiting(sql: Sql, recordId: string, endpoint?: string): WaitingRow[] {
  const chosen = where([
    [waitingFor('?'), recordId, recordId],
    ['+endpoint = ?', endpoint],
  ]);
  return sql.all<WaitingRow>(`SELECT * FROM waiting WHERE ${chosen.sql}`, ...chosen.values);
}

export function countWaitingOfType(sql: Sql, eventType: string): number {
  return sql.number("SELECT count(*) FROM waiting WHERE eventType = ? AND ended IS NOT 'settled'", eventType);
}

export function countWaitingOfTenant(
  sql: Sql,
  { tenant, hidden }: { tenant: string; hidden: Hidden | undefined },
): number {
  const shown = where([
    ['tenant = ? AND ended IS NULL', tenant],
    inList('eventType NOT', hidden?.eventTypes),
    inList('endpoint NOT', hidden?.subscriptions),
  ]);
  return sql.number(`SELECT count(*) FROM waiting WHERE ${shown.sql}`, ...shown.values);
}

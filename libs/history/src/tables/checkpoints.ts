import type { Partition, Position } from '@hookstream/log';
import { RETENTION_MS } from '@hookstream/model';
import type { IndexedPartition, PackedBatch } from '../indexer/packed-batch.js';
import type { Sql } from './sql.js';

/** A mirror of `pending` that was away for longer may have missed a tombstone, and would wait for ever. */
export const MAX_AWAY_MS = RETENTION_MS.tombstones / 2;

export interface LastRecord {
  offset: number;
  epoch: number | undefined;
  /** 0 when it is not known. */
  timeMs: number;
}

export function lastRecord(sql: Sql, { topic, partition }: Partition): LastRecord {
  const row = sql.get<{ next: number; epoch: number | null; timeMs: number }>(
    'SELECT next, epoch, timeMs FROM checkpoints WHERE topic = ? AND partition = ?',
    topic,
    partition,
  );
  return { offset: (row?.next ?? 0) - 1, epoch: row?.epoch ?? undefined, timeMs: row?.timeMs ?? 0 };
}

export function saveCheckpoint(
  sql: Sql,
  { topic, partition, nextOffset, nextEpoch }: Pick<PackedBatch, 'topic' | 'partition' | 'nextOffset' | 'nextEpoch'>,
  lastTimeMs: number,
): void {
  const values = [topic, partition, nextOffset, nextEpoch ?? null, lastTimeMs];
  sql.run('INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?)', ...values);
}

/**
 * Where to carry on reading a partition whose records now run from `start` to `end`. What the journal told before a
 * cut did happen, and stays. A dead letter that was lost cannot be read, and `pending` may have lost a tombstone.
 */
export function resume(
  sql: Sql,
  at: IndexedPartition,
  start: number,
  end: number,
  now: number,
  cutAt?: number,
): number {
  const { kind, topic, partition } = at;
  const saved = lastRecord(sql, at).offset + 1;
  const isUnsure = saved < start || cutAt !== undefined || now - sql.fact('mirroredAt') > MAX_AWAY_MS;
  const isVoid = (kind === 'pending' && isUnsure) || (cutAt === undefined && saved > end);
  const next = isVoid ? 0 : Math.min(saved, cutAt ?? saved);
  if (kind === 'pending' && isVoid) sql.run('DELETE FROM waiting WHERE partition = ?', partition);
  if (kind === 'letters') dropLetters(sql, { topic, partition, offset: start });
  if (next < saved) {
    if (kind === 'letters')
      sql.run('DELETE FROM letters WHERE topic = ? AND partition = ? AND offset >= ?', topic, partition, next);
    saveCheckpoint(sql, { topic, partition, nextOffset: next }, 0);
  }
  return Math.max(next, start);
}

export function dropLetters(sql: Sql, { topic, partition, offset }: Position): void {
  sql.run('DELETE FROM letters WHERE topic = ? AND partition = ? AND offset < ?', topic, partition, offset);
}

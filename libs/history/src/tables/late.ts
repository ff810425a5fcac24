import type { LogRecord, Position } from '@hookstream/log';
import type { Sql } from './sql.js';

// A row may outlive its record, as when the topic is made again. The reader checks what it finds at the offset.

export function writeLate(sql: Sql, { key, offset }: LogRecord): void {
  if (key) sql.run('INSERT OR REPLACE INTO late VALUES (?, ?)', key.toString(), offset);
}

/** The offset of a message's copy in `late`. */
export function readLate(sql: Sql, recordId: string): number | undefined {
  return sql.get<{ offset: number }>('SELECT offset FROM late WHERE recordId = ?', recordId)?.offset;
}

export function dropLate(sql: Sql, start: Position): void {
  sql.run('DELETE FROM late WHERE offset < ?', start.offset);
}

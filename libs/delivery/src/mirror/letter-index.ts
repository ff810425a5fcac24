import { statementsOf, transactionsOf, type IndexFile, type LogRecord } from '@hookstream/log';
import { decodeDeadLetter } from '@hookstream/model';

export const LETTER_SCHEMA = `
  CREATE TABLE letters (
    key TEXT PRIMARY KEY, partition INTEGER NOT NULL, event_type TEXT NOT NULL, offset INTEGER NOT NULL
  ) WITHOUT ROWID;
  CREATE INDEX letters_by_type ON letters (partition, event_type, offset);`;

export interface LetterPlace {
  key: string;
  offset: number;
}

export type LetterIndex = ReturnType<typeof letterIndex>;

/** Where in `pending` the dead letters wait that their own topics have not taken. */
export function letterIndex(db: IndexFile) {
  const { change, rows, value } = statementsOf(db);
  const atomically = transactionsOf(db);
  const put = change('INSERT OR REPLACE INTO letters VALUES (?, ?, ?, ?)');
  const remove = change('DELETE FROM letters WHERE key = ?');
  return {
    /** The same records may come again. One that this release cannot read stays in the log for one that can. */
    apply: (partition: number, records: readonly LogRecord[]) =>
      atomically(() => {
        for (const record of records) {
          const decoded = record.value === null ? undefined : decodeDeadLetter(record);
          if (decoded && 'letter' in decoded)
            put(String(record.key), partition, decoded.letter.eventType, record.offset);
          else remove(String(record.key));
        }
      }),
    typeAfter: value<[partition: number, eventType: string], string>(
      'SELECT event_type FROM letters WHERE partition = ? AND event_type > ? ORDER BY event_type LIMIT 1',
    ),
    after: rows<[partition: number, eventType: string, offset: number, limit: number], LetterPlace>(
      'SELECT key, offset FROM letters WHERE partition = ? AND event_type = ? AND offset > ? ORDER BY offset LIMIT ?',
    ),
  };
}

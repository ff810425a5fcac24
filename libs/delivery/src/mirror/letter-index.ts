import { transactionsOf, type IndexFile, type LogRecord } from '@hookstream/log';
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

/** Where in `pending` the dead letters wait that their own topics have not taken. */
export class LetterIndex {
  private readonly atomically;
  private readonly sql;

  constructor(db: IndexFile) {
    this.atomically = transactionsOf(db);
    this.sql = {
      put: db.prepare('INSERT OR REPLACE INTO letters VALUES (?, ?, ?, ?)'),
      remove: db.prepare('DELETE FROM letters WHERE key = ?'),
      typeAfter: db
        .prepare<[number, string], string>(
          'SELECT event_type FROM letters WHERE partition = ? AND event_type > ? ORDER BY event_type LIMIT 1',
        )
        .pluck(),
      after: db.prepare<[number, string, number, number], LetterPlace>(
        'SELECT key, offset FROM letters WHERE partition = ? AND event_type = ? AND offset > ? ORDER BY offset LIMIT ?',
      ),
    };
  }

  /** The same records may come again. One that this release cannot read stays in the log for one that can. */
  apply(partition: number, records: readonly LogRecord[]): void {
    this.atomically(() => {
      for (const record of records) {
        const key = String(record.key);
        const decoded = record.value === null ? undefined : decodeDeadLetter(record);
        if (decoded && 'letter' in decoded) this.sql.put.run(key, partition, decoded.letter.eventType, record.offset);
        else this.sql.remove.run(key);
      }
    });
  }

  eventTypes(partition: number): string[] {
    const types: string[] = [];
    for (let type; (type = this.sql.typeAfter.get(partition, types.at(-1) ?? '')) !== undefined;) types.push(type);
    return types;
  }

  after(partition: number, eventType: string, offset: number, limit: number): LetterPlace[] {
    return this.sql.after.all(partition, eventType, offset, limit);
  }
}

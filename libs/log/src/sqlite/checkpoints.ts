import type Database from 'better-sqlite3';

/** SQLite's own default. */
const CHECKPOINT_PAGES = 1000;

/** Two tables, so that each number is on a page of its own. */
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS checkpoint_begun AS SELECT 0 AS number;
  CREATE TABLE IF NOT EXISTS checkpoint_ended AS SELECT 0 AS number;
`;

/**
 * Moves the write-ahead file's pages into the main file, in a way that lets a bad copy be told from a good one.
 * Checkpoint 7 writes "7 has begun", moves the pages, and writes "7 has ended". So the main file alone never says that
 * it has ended, and beside a later write-ahead file it says "7 has begun, 8 has ended". The two agree only in the pair
 * of files that belong together, and in the main file after a clean stop.
 */
export class Checkpoints {
  private dueAtPages = 0;
  private readonly state;

  constructor(private readonly db: Database.Database) {
    db.pragma('wal_autocheckpoint = 0');
    db.transaction(() => db.exec(SCHEMA))();
    this.state = db.prepare<[], { log: number }>('PRAGMA wal_checkpoint(NOOP)');
    this.runIfDue();
  }

  /** Call it after each write. After a failure, as on a full disk, the pages stay where they are until the next call. */
  runIfDue(): void {
    try {
      if (this.pages() >= this.dueAtPages) this.run();
    } catch {
      // The writes that fail for the same cause report it.
    }
  }

  /** `shrinks` also cuts the write-ahead file, which otherwise keeps its size to be written over. */
  run({ shrinks = false } = {}): void {
    const { db } = this;
    const sizeLimit = Number(db.pragma('journal_size_limit', { simple: true }));
    db.transaction(() =>
      db.exec('UPDATE checkpoint_begun SET number = number + 1; UPDATE checkpoint_ended SET number = NULL'),
    )();
    try {
      db.pragma('wal_checkpoint(PASSIVE)');
      if (shrinks) db.pragma('journal_size_limit = 0');
    } finally {
      db.exec('UPDATE checkpoint_ended SET number = (SELECT number FROM checkpoint_begun)');
      db.pragma(`journal_size_limit = ${sizeLimit}`);
    }
    // While a backup reads the file, the pages stay in the write-ahead file.
    this.dueAtPages = this.pages() + CHECKPOINT_PAGES;
  }

  private pages(): number {
    return this.state.get()?.log ?? 0;
  }
}

/** Whether a file in write-ahead mode lacks writes that were in its write-ahead file. */
export function lacksItsWal(db: Database.Database, hasWal: boolean): boolean {
  const tables = db.prepare<[], string>('SELECT name FROM sqlite_schema').pluck().all();
  // Earlier releases kept no numbers, and until their first checkpoint not even a table was in the main file.
  if (!tables.includes('checkpoint_ended')) return tables.length === 0 && !hasWal;
  const numberIn = (table: string): unknown => db.prepare(`SELECT number FROM ${table}`).pluck().get();
  const ended = numberIn('checkpoint_ended');
  // A process that is killed during a checkpoint leaves it begun, and leaves the write-ahead file.
  return ended === null ? !hasWal : ended !== numberIn('checkpoint_begun');
}

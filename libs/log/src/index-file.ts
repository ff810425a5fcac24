import { rmSync } from 'node:fs';
import Database from 'better-sqlite3';
import { messageOf, MIB, type Logger } from '@hookstream/model';
import { mayBeTorn } from './unsynced.js';

const PROBE_BYTES = 2 * MIB;

export type IndexFile = Database.Database;

export interface IndexFileOptions {
  /** A path, or `:memory:`. */
  file: string;
  /** Raise it with any change of `schema`: the index is then rebuilt from the log. */
  version: number;
  logIdentity: string;
  schema: string;
  logger: Logger;
}

/**
 * Opens a SQLite file that only mirrors the log. One of another version, from another log, or damaged starts again
 * empty. It is not synced: a power cut may lose its last transactions, each together with its checkpoint.
 */
export function openIndexFile(options: IndexFileOptions): IndexFile {
  const { file, version, logIdentity, logger } = options;
  let db: IndexFile | undefined;
  let cause: string;
  try {
    db = connect(file);
    const found = db.pragma('user_version', { simple: true });
    if (found === 0) return create(db, options);
    if (found !== version) cause = 'another release built it';
    else if (db.prepare('SELECT identity FROM source_log').pluck().get() !== logIdentity)
      cause = 'it was built from another log';
    else if (mayBeTorn(db)) cause = 'its machine went down while it was open';
    else return db;
  } catch (error) {
    if (!(error instanceof Database.SqliteError) || !/^SQLITE_(CORRUPT|NOTADB|ERROR)/.test(error.code)) {
      db?.close();
      throw error;
    }
    cause = messageOf(error);
  }
  db?.close();
  logger.warn({ file, cause }, 'Rebuilding an index from the log');
  removeIndexFile(file);
  return create(connect(file), options);
}

export function removeIndexFile(file: string): void {
  for (const suffix of ['', '-wal', '-shm']) rmSync(file + suffix, { force: true });
}

/** For what SQLite reads back without complaint, and is not what was stored. */
export function indexDamage(what: string): Error {
  return new Database.SqliteError(what, 'SQLITE_CORRUPT');
}

/** What an error says of the index that it came from, if it came from one. */
export function indexFaultOf(error: unknown): 'damaged' | 'failing' | undefined {
  if (!(error instanceof Database.SqliteError)) return undefined;
  return /^SQLITE_(CORRUPT|NOTADB)/.test(error.code) ? 'damaged' : 'failing';
}

/** Throws unless the disk takes as much as a large batch brings. */
export function probeIndexFile(db: IndexFile): void {
  db.transaction(() => db.exec(`CREATE TABLE IF NOT EXISTS probe AS SELECT zeroblob(${PROBE_BYTES}) AS bytes`))();
  db.exec('DROP TABLE probe');
}

/**
 * Empties the write-ahead file. Until then, it and the main file both hold pages as they were before a removal. It does
 * not wait for a read that is under way, and then leaves the rest to the next call.
 */
export function dropOldPages(db: IndexFile): void {
  const usualMs = Number(db.pragma('busy_timeout', { simple: true }));
  try {
    db.exec('PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)');
  } finally {
    db.pragma(`busy_timeout = ${usualMs}`);
  }
}

/** Runs work in a transaction. Making a transaction function is slow, so one serves all. */
export function transactionsOf(db: IndexFile): <T>(work: () => T) => T {
  const transaction = db.transaction((work: () => unknown) => work());
  return <T>(work: () => T) => transaction(work) as T;
}

/** Prepares statements as plain functions: for a change, one row, all rows, one value, or one value of each row. */
export function statementsOf(db: IndexFile) {
  const changing = <Values extends unknown[]>(sql: string) => {
    const statement = db.prepare<Values>(sql);
    return (...values: Values) => statement.run(...values);
  };
  const one = <Values extends unknown[], Row>(statement: Database.Statement<Values, Row>) => {
    return (...values: Values) => statement.get(...values);
  };
  const each = <Values extends unknown[], Row>(statement: Database.Statement<Values, Row>) => {
    return (...values: Values) => statement.all(...values);
  };
  const prepare = <Values extends unknown[], Row>(sql: string) =>
    db.prepare<Values, Row>(sql) as Database.Statement<Values, Row>;
  return {
    change: changing,
    row: <Values extends unknown[], Row>(sql: string) => one(prepare<Values, Row>(sql)),
    rows: <Values extends unknown[], Row>(sql: string) => each(prepare<Values, Row>(sql)),
    /** The driver takes three times as long to make an object of a row. */
    tuple: <Values extends unknown[], Row extends unknown[]>(sql: string) => one(prepare<Values, Row>(sql).raw()),
    value: <Values extends unknown[], Value>(sql: string) => one(prepare<Values, Value>(sql).pluck()),
    values: <Values extends unknown[], Value>(sql: string) => each(prepare<Values, Value>(sql).pluck()),
  };
}

function connect(file: string): IndexFile {
  const db = new Database(file);
  try {
    // Takes effect only in a new file, and lets its owner give pages back.
    db.pragma('auto_vacuum = INCREMENTAL');
    db.pragma('journal_mode = WAL');
    db.pragma('synchronous = NORMAL');
    // What is erased, or past its retention, must not stay readable in a free page.
    db.pragma('secure_delete = ON');
    db.pragma('journal_size_limit = 16777216');
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

function create(db: IndexFile, { schema, version, logIdentity }: IndexFileOptions): IndexFile {
  db.transaction(() => {
    db.exec(`CREATE TABLE source_log (identity TEXT NOT NULL); ${schema}`);
    db.prepare('INSERT INTO source_log VALUES (?)').run(logIdentity);
    db.pragma(`user_version = ${version}`);
  })();
  return db;
}

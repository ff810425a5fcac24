import { randomUUID } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf, MIB, StartError } from '@hookstream/model';
import Database from 'better-sqlite3';

const FORMAT_VERSION = 1;
/** "HKLG", which tells a log from any other SQLite file. */
const APPLICATION_ID = 0x484b4c47;

const SCHEMA = `
  CREATE TABLE identity (id TEXT NOT NULL);
  CREATE TABLE topics (
    name TEXT PRIMARY KEY, max_bytes INTEGER NOT NULL, retention_ms INTEGER, tombstone_ms INTEGER
  );
  CREATE TABLE partitions (
    id INTEGER PRIMARY KEY, topic TEXT NOT NULL, number INTEGER NOT NULL,
    start_offset INTEGER NOT NULL DEFAULT 0, end_offset INTEGER NOT NULL DEFAULT 0,
    compacted_offset INTEGER NOT NULL DEFAULT 0, UNIQUE (topic, number)
  );
  CREATE TABLE records (
    partition_id INTEGER NOT NULL, offset INTEGER NOT NULL, time_ms INTEGER NOT NULL,
    compacts INTEGER NOT NULL, key BLOB, headers TEXT, value BLOB
  );
  CREATE UNIQUE INDEX records_by_offset ON records (partition_id, offset);
  CREATE INDEX records_by_key ON records (partition_id, key, offset) WHERE compacts;
  CREATE INDEX tombstones ON records (partition_id, time_ms) WHERE compacts AND value IS NULL;
  CREATE TABLE commits (
    group_name TEXT NOT NULL, partition_id INTEGER NOT NULL, offset INTEGER NOT NULL,
    PRIMARY KEY (group_name, partition_id)
  ) WITHOUT ROWID;
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};
`;

/** Opens or makes the file, and locks it until it is closed or the process ends. */
export function openLogFile(file: string): { db: Database.Database; identity: string } {
  let db: Database.Database | undefined;
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    db = new Database(file, { timeout: 0 });
    db.pragma('locking_mode = EXCLUSIVE');
    const isNew = checkFormat(db, file);
    // Each page is two system calls to write, and the default holds only two messages of 1 KiB. An old file keeps its own.
    db.pragma('page_size = 16384');
    db.pragma('journal_mode = WAL');
    db.pragma('synchronous = FULL');
    db.pragma(`journal_size_limit = ${64 * MIB}`);
    if (isNew) create(db);
    return { db, identity: String(db.prepare('SELECT id FROM identity').pluck().get()) };
  } catch (error) {
    db?.close();
    throw error instanceof StartError ? error : new StartError(explain(error, file), { cause: error });
  }
}

/** Says whether the file is empty. It runs before anything is written: this file holds the only copy of its records. */
function checkFormat(db: Database.Database, file: string): boolean {
  if (db.prepare('SELECT 1 FROM sqlite_schema').get() === undefined) return true;
  if (db.pragma('application_id', { simple: true }) !== APPLICATION_ID) {
    throw new StartError(`${file} is not a Hookstream log. Move it away, or set another HOOKSTREAM_DATA_DIR.`);
  }
  const version = Number(db.pragma('user_version', { simple: true }));
  if (version > FORMAT_VERSION) {
    throw new StartError(
      `${file} was written by a newer Hookstream (format ${version}; this one reads ${FORMAT_VERSION}). Upgrade Hookstream.`,
    );
  }
  return false;
}

function create(db: Database.Database): void {
  db.transaction(() => {
    db.exec(SCHEMA);
    db.prepare('INSERT INTO identity VALUES (?)').run(randomUUID());
  })();
}

function explain(error: unknown, file: string): string {
  const code = error instanceof Database.SqliteError ? error.code : '';
  if (code.startsWith('SQLITE_BUSY')) {
    return `${file} is in use by another process. Stop that one, or give this one its own HOOKSTREAM_DATA_DIR.`;
  }
  if (code === 'SQLITE_NOTADB' || code.startsWith('SQLITE_CORRUPT')) {
    return `${file} is damaged, or is not a Hookstream log. Restore it from a backup, or move it away to start empty.`;
  }
  return `Cannot open ${file}: ${messageOf(error)}. Set HOOKSTREAM_DATA_DIR to a writable folder with free space.`;
}

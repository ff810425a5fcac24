import { readFileSync } from 'node:fs';
import Database from 'better-sqlite3';

/** Changes at each start of the machine. Only Linux has it. */
function bootId(): string | undefined {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  } catch {
    return undefined;
  }
}

/**
 * For an index on the main thread, where each sync would stop every delivery for as long as the disk takes. A killed
 * process loses nothing by it, but a power cut can tear the file, so the file says under which boot it is open.
 * Returns the function to close it with.
 */
export function stopSyncing(db: Database.Database): () => void {
  const boot = bootId();
  if (boot === undefined || db.memory || !mark(db, boot)) return () => void db.close();
  db.pragma('synchronous = OFF');
  return () => {
    // Marking again syncs all that came before, and only then may the mark go.
    mark(db, boot, () => db.exec('DROP TABLE unsynced'));
    db.close();
  };
}

/** False on a full disk, which then costs speed or a rebuild and nothing else. */
function mark(db: Database.Database, boot: string, afterwards?: () => void): boolean {
  try {
    db.pragma('synchronous = NORMAL');
    db.exec('CREATE TABLE IF NOT EXISTS unsynced (boot TEXT)');
    db.prepare('INSERT INTO unsynced VALUES (?)').run(boot);
    db.pragma('wal_checkpoint(TRUNCATE)');
    afterwards?.();
    return true;
  } catch (error) {
    if (error instanceof Database.SqliteError) return false;
    throw error;
  }
}

export function mayBeTorn(db: Database.Database): boolean {
  if (!db.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'unsynced'").get()) return false;
  return db
    .prepare('SELECT boot FROM unsynced')
    .pluck()
    .all()
    .some((boot) => boot !== bootId());
}

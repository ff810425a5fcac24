import { randomBytes } from 'node:crypto';
import { truncateSync } from 'node:fs';
import { hostname } from 'node:os';
import { messageOf, SECOND_MS, type Logger } from '@hookstream/model';

const FORMAT_VERSION = 1;
import Database from 'better-sqlite3';

/** Long enough for a process that was just killed to be gone. */
const LOCK_WAIT_MS = SECOND_MS;

const newId = () => `${hostname()}-${randomBytes(4).toString('hex')}`;

/** `node.db`, which holds only the node's id. Its lock is SQLite's, which the system drops when its holder dies. */
export class NodeFile {
  private constructor(
    private readonly database: Database.Database,
    public id: string,
  ) {}

  /** Locks the file until it is closed. A damaged one is begun again, with a new id. */
  static open(file: string, logger: Logger): NodeFile {
    try {
      return NodeFile.lock(file);
    } catch (error) {
      if (!(error instanceof Database.SqliteError) || !/^SQLITE_(CORRUPT|NOTADB|ERROR)/.test(error.code)) throw error;
      logger.warn({ file, cause: messageOf(error) }, "The file with the node's id is damaged, so it takes a new id");
      // Not deleted: a rival process must meet the lock on this same file.
      truncateSync(file);
      return NodeFile.lock(file);
    }
  }

  private static lock(file: string): NodeFile {
    const database = new Database(file, { timeout: LOCK_WAIT_MS });
    try {
      database.pragma('locking_mode = EXCLUSIVE');
      return new NodeFile(database, database.transaction(() => idIn(database)).exclusive());
    } catch (error) {
      database.close();
      throw error;
    }
  }

  /** The new id holds for this run even if it cannot be stored, which throws. */
  renewId(): void {
    this.id = newId();
    this.database.prepare('UPDATE node SET id = ?').run(this.id);
  }

  close(): void {
    this.database.close();
  }
}

function idIn(database: Database.Database): string {
  const version = Number(database.pragma('user_version', { simple: true }));
  if (version === 0) {
    database.exec(`CREATE TABLE node (id TEXT NOT NULL); PRAGMA user_version = ${FORMAT_VERSION}`);
    database.prepare('INSERT INTO node VALUES (?)').run(newId());
  } else if (version !== FORMAT_VERSION) {
    throw new Error(`it has format version ${version}, and this release reads ${FORMAT_VERSION}`);
  }
  const id: unknown = database.prepare('SELECT id FROM node').pluck().get();
  if (typeof id !== 'string' || id === '') throw new Database.SqliteError('it holds no id', 'SQLITE_CORRUPT');
  return id;
}

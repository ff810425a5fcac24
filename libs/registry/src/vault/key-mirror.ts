import {
  dropOldPages,
  openIndexFile,
  transactionsOf,
  type IndexFile,
  type IndexFileOptions,
  type LogRecord,
} from '@hookstream/log';
import { Cache, decodeKeyRecord, type DataKey, type Erasure, type Erasures, type Logger } from '@hookstream/model';
import { keyIdOf } from '../keyring.js';

const VERSION = 1;
const CACHED = 8192;
/** In the place of an offset: the topic has lost the record. */
const LOST = -1;

/** A key with no `sealed` has been erased, and the topic still lacks its tombstone. */
const SCHEMA = `
  CREATE TABLE checkpoint AS SELECT 0 AS offset, NULL AS epoch, NULL AS topicId, 0 AS destroyedAt, 0 AS writtenAt;
  CREATE TABLE keys (
    id TEXT PRIMARY KEY, tenant TEXT NOT NULL, generation INTEGER NOT NULL, scope TEXT NOT NULL, destroyAt INTEGER,
    sealed TEXT, master TEXT, offset INTEGER NOT NULL
  ) WITHOUT ROWID;
  CREATE INDEX keys_by_scope ON keys (tenant, scope, generation);
  CREATE INDEX keys_by_master ON keys (master);
  CREATE INDEX keys_to_destroy ON keys (destroyAt) WHERE destroyAt NOT NULL;
  CREATE INDEX lost_keys ON keys (id) WHERE offset = ${LOST};
  CREATE TABLE erased (
    name TEXT PRIMARY KEY, tenant TEXT NOT NULL, at INTEGER NOT NULL, until INTEGER, offset INTEGER NOT NULL
  ) WITHOUT ROWID;
  CREATE INDEX marks_by_until ON erased (until) WHERE until NOT NULL;
  CREATE INDEX marks_by_time ON erased (at) WHERE until NOT NULL;
  CREATE INDEX marks_by_tenant ON erased (tenant, at) WHERE until NOT NULL;
  CREATE INDEX lost_erasures ON erased (name) WHERE offset = ${LOST};`;

export interface KeyCheckpoint {
  offset: number;
  epoch: number | null;
  topicId: string | null;
  /** The times of the topic's last tombstone of a key, and of its last record of any kind. */
  destroyedAt: number;
  writtenAt: number;
}

export type Scope = Pick<DataKey, 'tenant' | 'generation' | 'scope'>;

type KeyRow = Omit<DataKey, 'destroyAt'> & { destroyAt: number | null };
type ErasureRow = Omit<Erasure, 'until'> & { until: number | null };
const keyOf = (row: KeyRow): DataKey => ({ ...row, destroyAt: row.destroyAt ?? undefined });
const erasureOf = (row: ErasureRow): Erasure => ({ ...row, until: row.until ?? undefined });

/**
 * The topic `keys` in SQLite, so that ten million keys cost no memory. An erasure outranks its key in whatever order
 * the two come, so a write that is retried or late cannot bring a key back. What is deleted is overwritten in the file.
 */
export class KeyMirror implements Erasures {
  markedUntil = -Infinity;
  checkpoint: KeyCheckpoint;
  private readonly db: IndexFile;
  private readonly atomically;
  private readonly sql;
  private erasures = new Cache<Erasure | null>(CACHED);
  private hasErasures = false;

  constructor(private readonly options: Pick<IndexFileOptions, 'file' | 'logIdentity'> & { logger: Logger }) {
    const db = (this.db = openIndexFile({ ...options, version: VERSION, schema: SCHEMA }));
    // It has no other user, and a shared file costs two system calls for each statement.
    db.pragma('locking_mode = EXCLUSIVE');
    this.atomically = transactionsOf(db);
    const live = 'SELECT id, tenant, generation, scope, destroyAt, sealed FROM keys WHERE sealed NOT NULL';
    const erased = 'SELECT name, tenant, at, until FROM erased';
    const value = <Args extends unknown[], T>(text: string) => db.prepare<Args, T>(text).pluck();
    this.sql = {
      sealed: value<[string], string | null>('SELECT sealed FROM keys WHERE id = ?'),
      inScope: db
        .prepare<[string, string], [string, number, string]>(
          'SELECT id, generation, sealed FROM keys WHERE sealed NOT NULL AND tenant = ? AND scope = ?',
        )
        .raw(),
      ofTenant: value<[string, number, number], string>(
        'SELECT id FROM keys WHERE sealed NOT NULL AND tenant = ? AND generation < ? LIMIT ?',
      ),
      due: value<[number, number], string>('SELECT id FROM keys WHERE destroyAt <= ? LIMIT ?'),
      nextDue: value<[], number | null>('SELECT min(destroyAt) FROM keys WHERE destroyAt NOT NULL'),
      underMaster: db.prepare<[string, string, number], KeyRow>(
        `${live} AND master = ? AND id > ? ORDER BY id LIMIT ?`,
      ),
      lostKeys: db.prepare<[number], KeyRow>(`${live} AND offset = ${LOST} LIMIT ?`),
      lostErasures: db.prepare<[number], ErasureRow>(`${erased} WHERE offset = ${LOST} LIMIT ?`),
      erasure: db.prepare<[string], ErasureRow>(`${erased} WHERE name = ?`),
      lastMark: value<[], number | null>('SELECT max(at) FROM erased WHERE until NOT NULL'),
      lastMarkOf: value<[string], number | null>('SELECT max(at) FROM erased WHERE until NOT NULL AND tenant = ?'),
      putKey: db.prepare('INSERT OR REPLACE INTO keys VALUES (?, ?, ?, ?, ?, ?, ?, ?)'),
      blankKey: db.prepare('UPDATE keys SET sealed = NULL, master = NULL, destroyAt = 0 WHERE id = ?'),
      removeKey: db.prepare('DELETE FROM keys WHERE id = ?'),
      putErasure: db.prepare(
        `INSERT INTO erased VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET offset = excluded.offset,
         at = iif(excluded.until > until, excluded.at, at), until = max(until, excluded.until)`,
      ),
      setCheckpoint: db.prepare(
        'UPDATE checkpoint SET (offset, epoch, topicId, destroyedAt, writtenAt) = (:offset, :epoch, :topicId, :destroyedAt, :writtenAt)',
      ),
    };
    const saved = db.prepare<[], KeyCheckpoint>('SELECT * FROM checkpoint').get();
    this.checkpoint = saved ?? { offset: 0, epoch: null, topicId: null, destroyedAt: 0, writtenAt: 0 };
    this.hasErasures = db.prepare('SELECT 1 FROM erased').get() !== undefined;
    this.markedUntil =
      value<[], number | null>('SELECT max(until) FROM erased WHERE until NOT NULL').get() ?? -Infinity;
    // A kill may have come between a key's removal and this step.
    if (this.checkpoint.destroyedAt > 0 || this.hasErasures) dropOldPages(this.db);
  }

  /** Returns the tenants of which something has been erased, or nothing if no key or message has ended. */
  apply(records: readonly LogRecord[], reached: Partial<KeyCheckpoint>): Set<string> | undefined {
    const { sql } = this;
    const checkpoint = { ...this.checkpoint, ...reached };
    const tenants = new Set<string>();
    let keysRemoved = 0;
    this.atomically(() => {
      for (const record of records) {
        const { offset, timeMs } = record;
        const decoded = decodeKeyRecord(record);
        checkpoint.writtenAt = timeMs;
        if ('unreadable' in decoded)
          this.options.logger.warn({ offset, cause: decoded.unreadable }, 'Passing over a record of the data keys');
        else if (decoded.kind === 'key') {
          const { id, tenant, generation, scope, destroyAt = null, sealed } = decoded.key;
          const content = sql.erasure.get(id) ? [0, null, null] : [destroyAt, sealed, keyIdOf(sealed)];
          sql.putKey.run(id, tenant, generation, scope, ...content, offset);
        } else if (decoded.kind === 'destroyed') {
          keysRemoved += sql.removeKey.run(decoded.id).changes;
          checkpoint.destroyedAt = timeMs;
        } else if (decoded.kind === 'erased') {
          const { name, tenant, at, until } = decoded.erasure;
          sql.putErasure.run(name, tenant, at, until ?? null, offset);
          keysRemoved += sql.blankKey.run(name).changes;
          this.markedUntil = Math.max(this.markedUntil, until ?? -Infinity);
          this.hasErasures = true;
          tenants.add(tenant);
        }
      }
      sql.setCheckpoint.run(checkpoint);
    });
    this.checkpoint = checkpoint;
    if (tenants.size > 0) this.erasures = new Cache(CACHED);
    if (keysRemoved > 0) dropOldPages(this.db);
    return keysRemoved + tenants.size > 0 ? tenants : undefined;
  }

  /** The topic has lost its records from an offset on. They stay here, to be written back. */
  cut(offset: number): void {
    this.atomically(() => {
      for (const table of ['keys', 'erased'])
        this.db.prepare(`UPDATE ${table} SET offset = ${LOST} WHERE offset >= ?`).run(offset);
    });
  }

  erasureOf(name: string): Erasure | undefined {
    if (!this.hasErasures) return undefined;
    const find = () => {
      const row = this.sql.erasure.get(name);
      return row ? erasureOf(row) : null;
    };
    return this.erasures.get(name, find) ?? undefined;
  }

  /** Of one tenant, or of any. */
  lastMarkAt(tenant: string | undefined): number {
    if (this.markedUntil === -Infinity) return -Infinity;
    return (tenant === undefined ? this.sql.lastMark.get() : this.sql.lastMarkOf.get(tenant)) ?? -Infinity;
  }

  sealedKey(id: string): string | undefined {
    return this.sql.sealed.get(id) ?? undefined;
  }

  /** Of every holder that the tenant's id has had. */
  keysIn(tenant: string, scope: string): Pick<DataKey, 'id' | 'generation' | 'sealed'>[] {
    return this.sql.inScope.all(tenant, scope).map(([id, generation, sealed]) => ({ id, generation, sealed }));
  }

  /** The ids of a tenant's keys from before its deletion. */
  keysOfDeleted(tenant: string, deletedAt: number, limit: number): string[] {
    return this.sql.ofTenant.all(tenant, deletedAt, limit);
  }

  keysUnder(masterKeyId: string, afterId: string, limit: number): DataKey[] {
    return this.sql.underMaster.all(masterKeyId, afterId, limit).map(keyOf);
  }

  dueKeys(now: number, limit: number): string[] {
    return this.sql.due.all(now, limit);
  }

  nextDueAt(): number {
    return this.sql.nextDue.get() ?? Infinity;
  }

  lost(limit: number): { erasures: Erasure[]; keys: DataKey[] } {
    return { erasures: this.sql.lostErasures.all(limit).map(erasureOf), keys: this.sql.lostKeys.all(limit).map(keyOf) };
  }

  close(): void {
    this.db.close();
  }
}

import { z } from 'zod';
import { transactionsOf, type IndexFile } from '@hookstream/log';
import type { Content } from './sameness.js';

/**
 * A stream is one partition, up to the next time that it loses records. Its rows from `void_from` on are then ignored
 * until they expire, since deleting them would mean reading the whole table.
 */
export const SEEN_IDS_SCHEMA = `
  CREATE TABLE streams (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, checkpoint TEXT, void_from INTEGER, keep_from INTEGER NOT NULL DEFAULT 0
  );
  CREATE INDEX streams_by_name ON streams (name);
  CREATE TABLE seen (
    key TEXT PRIMARY KEY, stream INTEGER NOT NULL, offset INTEGER NOT NULL, accepted_at INTEGER NOT NULL,
    deliver_at INTEGER, digest TEXT NOT NULL
  ) WITHOUT ROWID;`;

const AFTER_EVERY_KEY = '\u{10FFFF}';
const MAX_UNSAVED = 1000;

export interface Stream {
  id: number;
  /** The partition's key. */
  name: string;
  voidFrom: number | null;
}

/** The first record that carried an id. */
export interface SeenId extends Content {
  stream: Stream;
  offset: number;
}

const checkpointSchema = z.object({
  /** The last record taken in. Its epoch and time tell whether the log still has it. */
  last: z.object({ offset: z.int(), epoch: z.int().optional(), timeMs: z.number() }),
  /** Offsets before it that have yet to be read, in order. */
  gaps: z.array(z.object({ from: z.int(), to: z.int() })),
});
export type Checkpoint = z.infer<typeof checkpointSchema>;

/** What has to be saved with a stream's ids. Ids accepted before `keepFrom` may be forgotten. */
export type Progress = () => { stream: Stream; checkpoint: Checkpoint | undefined; keepFrom: number };

/** A worker's ids, on disk. They follow from the log alone, so they are saved lazily, with how far each stream is read. */
export class SeenIds {
  private readonly atomically;
  private readonly sql;
  private readonly streams = new Map<number, Stream>();
  private readonly unsaved = new Map<string, SeenId>();
  private readonly moved = new Set<Progress>();
  private prunedTo = '';

  constructor(private readonly db: IndexFile) {
    this.atomically = transactionsOf(db);
    this.sql = {
      current: db.prepare<[string], { id: number; checkpoint: string | null }>(
        'SELECT id, checkpoint FROM streams WHERE name = ? AND void_from IS NULL',
      ),
      stream: db.prepare<[number], Stream>('SELECT id, name, void_from AS voidFrom FROM streams WHERE id = ?'),
      add: db.prepare('INSERT INTO streams (name) VALUES (?)'),
      cut: db.prepare('UPDATE streams SET void_from = min(coalesce(void_from, @at), @at) WHERE name = @name'),
      setCheckpoint: db.prepare('UPDATE streams SET checkpoint = ? WHERE id = ?'),
      setKeepFrom: db.prepare('UPDATE streams SET keep_from = ? WHERE name = ?'),
      get: db.prepare<[string], Content & { stream: number; offset: number }>(
        'SELECT stream, offset, accepted_at AS acceptedAt, deliver_at AS deliverAt, digest FROM seen WHERE key = ?',
      ),
      put: db.prepare('INSERT OR REPLACE INTO seen VALUES (?, ?, ?, ?, ?, ?)'),
      keyAfter: db
        .prepare<[string, number], string>('SELECT key FROM seen WHERE key > ? ORDER BY key LIMIT 1 OFFSET +?')
        .pluck(),
      prune: db.prepare(
        'DELETE FROM seen WHERE key > ? AND key <= ? AND accepted_at < (SELECT keep_from FROM streams WHERE id = stream)',
      ),
    };
  }

  get isOpen(): boolean {
    return this.db.open;
  }

  checkpointOf(name: string): Checkpoint | undefined {
    const saved = this.sql.current.get(name)?.checkpoint;
    return saved ? checkpointSchema.parse(JSON.parse(saved)) : undefined;
  }

  open(name: string): Stream {
    return this.streamOf(this.sql.current.get(name)?.id ?? Number(this.sql.add.run(name).lastInsertRowid));
  }

  /** Forgets a partition's ids from an offset on, and returns the stream that takes its further ones. */
  cut(name: string, at: number): Stream {
    this.sql.cut.run({ name, at });
    for (const stream of this.streams.values()) {
      if (stream.name === name) stream.voidFrom = Math.min(stream.voidFrom ?? at, at);
    }
    return this.open(name);
  }

  get(key: string): SeenId | undefined {
    let seen = this.unsaved.get(key);
    if (!seen) {
      const row = this.sql.get.get(key);
      seen = row && { ...row, stream: this.streamOf(row.stream) };
    }
    return seen && seen.offset < (seen.stream.voidFrom ?? Infinity) ? seen : undefined;
  }

  set(key: string, seen: SeenId): void {
    if (this.unsaved.size >= MAX_UNSAVED) this.save();
    this.unsaved.set(key, seen);
  }

  noteProgress(progress: Progress): void {
    this.moved.add(progress);
  }

  save(): void {
    if (this.moved.size === 0 || !this.isOpen) return;
    this.atomically(() => {
      for (const [key, { stream, offset, acceptedAt, deliverAt, digest }] of this.unsaved)
        this.sql.put.run(key, stream.id, offset, acceptedAt, deliverAt, digest);
      for (const progress of this.moved) {
        const { stream, checkpoint, keepFrom } = progress();
        this.sql.setCheckpoint.run(checkpoint ? JSON.stringify(checkpoint) : null, stream.id);
        this.sql.setKeepFrom.run(keepFrom, stream.name);
      }
    });
    // Looking at more rows than were added keeps the table at about one window's worth.
    const rows = 4 * this.unsaved.size;
    this.unsaved.clear();
    this.moved.clear();
    if (rows > 0) this.prune(rows);
  }

  /** Goes round the keys, which spares the table an index by time. */
  private prune(rows: number): void {
    const lastKey = this.sql.keyAfter.get(this.prunedTo, rows);
    this.sql.prune.run(this.prunedTo, lastKey ?? AFTER_EVERY_KEY);
    this.prunedTo = lastKey ?? '';
  }

  private streamOf(id: number): Stream {
    const stream = this.streams.get(id) ?? this.sql.stream.get(id);
    if (!stream) throw new Error(`the index has lost stream ${id}`);
    this.streams.set(id, stream);
    return stream;
  }
}

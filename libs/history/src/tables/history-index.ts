import Database from 'better-sqlite3';
import type { LogRecord, Position } from '@hookstream/log';
// By its own path, so that the thread does not load the Kafka client.
import { dropOldPages, openIndexFile, transactionsOf, type IndexFile } from '@hookstream/log/index-file';
import {
  decodeDeadLetter,
  decodeJournal,
  decodePending,
  partsOf,
  decodeResolution,
  isWaitingLetter,
  type Logger,
  type Unreadable,
} from '@hookstream/model';
import { journalLines, waitingLines } from '../clickhouse/rows.js';
import type { Wanted } from '../extent.js';
import { unpack, type IndexedPartition, type PackedBatch } from '../indexer/packed-batch.js';
import { matchesIn } from '../search/payload-text.js';
import { dropLetters, lastRecord, resume, saveCheckpoint } from './checkpoints.js';
import {
  countLetters,
  groupLetters,
  readDirectTenants,
  readLastChange,
  readLetters,
  readOrderedLetters,
  writeLetter,
  writeResolution,
} from './dead-letters.js';
import { readEndpoints, readTotals } from './endpoints.js';
import { readOrigins } from './origins.js';
import { hasUnchecked, nextUnchecked } from './unchecked-letters.js';
import { Eviction, type RetentionLimits } from './eviction.js';
import { readEvictedUntil } from './holders.js';
import { loadMessages } from './message-loader.js';
import { dropLate, readLate, writeLate } from './late.js';
import { countBackfill, findMessage, readBackfill, readPlaces } from './message-reader.js';
import { summarise, type StoredMessage } from './message-summary.js';
import { MessageWriter, routedEntryOf } from './message-writer.js';
import { SCHEMA, SCHEMA_VERSION } from './schema.js';
import { Sql } from './sql.js';
import { readStats } from './stats-buckets.js';
import { countWaitingOfTenant, countWaitingOfType, readAhead, readWaiting, WaitingWriter } from './waiting.js';

export interface IndexSettings extends RetentionLimits {
  file: string;
  logIdentity: string;
  /** Another store has the messages. Those here only describe what waits, so evicting them loses nothing. */
  onlyWaiting?: boolean;
  /** Another thread has opened the file, and writes it. */
  readOnly?: boolean;
}

/** Everything that can be asked of the index. What goes in and comes out must survive a structured clone. */
export type HistoryIndex = ReturnType<typeof openHistoryIndex>;

export function openHistoryIndex(settings: IndexSettings, logger: Logger) {
  const db = settings.readOnly
    ? openToRead(settings.file)
    : openIndexFile({ ...settings, version: SCHEMA_VERSION, schema: SCHEMA, logger });
  const sql = new Sql(db);
  const eviction = new Eviction(sql, settings, logger);
  const inTransaction = transactionsOf(db);
  // All the statements of one read see the index as it was at one moment.
  const bind =
    <Args extends unknown[], Result>(task: (sql: Sql, ...args: Args) => Result) =>
    (...args: Args) =>
      inTransaction(() => task(sql, ...args));
  return {
    resume: bind(resume),
    lastRecord: bind(lastRecord),
    /** Returns whether there are dead letters to check. */
    apply: (batches: PackedBatch[], now: number): boolean => {
      sql.transaction(() => apply(sql, batches, now, logger));
      eviction.keepUnderCap(now);
      return hasUnchecked(sql);
    },
    /** `starts` are those of `late` and the dead-letter topics. `mirroredAt` is when `pending` was last read to its end. */
    sweep: (now: number, starts: (IndexedPartition & Position)[], mirroredAt: number): void => {
      for (const start of starts) (start.kind === 'late' ? dropLate : dropLetters)(sql, start);
      sql.setFact('mirroredAt', mirroredAt);
      eviction.expire(now);
      eviction.keepUnderCap(now);
      shrink(db, sql, settings.maxBytes);
      dropOldPages(db);
    },
    checkpoint: () => void db.pragma('wal_checkpoint(PASSIVE)'),
    usage: () => ({ ...eviction.usage(), ...(settings.onlyWaiting && { evictedUntil: undefined }) }),
    evictedUntil: bind((sql, choice: { tenant?: string | undefined }) =>
      settings.onlyWaiting ? 0 : readEvictedUntil(sql, choice),
    ),
    message: bind(findMessage),
    places: bind(readPlaces),
    records: bind(loadMessages),
    backfill: bind(readBackfill),
    countBackfill: bind(countBackfill),
    copies: bind((sql, recordId: string) => ({ waiting: readWaiting(sql, recordId), late: readLate(sql, recordId) })),
    ahead: bind(readAhead),
    waitingOfType: bind(countWaitingOfType),
    waitingOfTenant: bind(countWaitingOfTenant),
    letters: bind(readLetters),
    countLetters: bind(countLetters),
    lastLetterChange: bind(readLastChange),
    directTenants: bind(readDirectTenants),
    orderedLetters: bind(readOrderedLetters),
    groupLetters: bind(groupLetters),
    nextUnchecked: bind(nextUnchecked),
    resolvedBy: (operationId: string) =>
      sql.number('SELECT count(*) FROM resolutions WHERE operationId = ?', operationId),
    endpoints: bind(readEndpoints),
    origins: bind(readOrigins),
    totals: bind(readTotals),
    stats: bind(readStats),
    summarise: bind((sql, messages: (StoredMessage | undefined)[], wanted: Wanted) =>
      messages.map((message) => message && summarise(sql, message, wanted)),
    ),
    matches: matchesIn,
    journalLines: (batches: PackedBatch[]) => journalLines(batches, logger),
    waitingLines: bind(waitingLines),
    close: () => void db.close(),
  };
}

function openToRead(file: string): IndexFile {
  const db = new Database(file, { readonly: true });
  // Each write makes SQLite drop what this connection has cached, so a large cache would only hold memory.
  db.pragma('cache_size = -2048');
  return db;
}

function apply(sql: Sql, batches: PackedBatch[], now: number, logger: Logger): void {
  const messages = new MessageWriter(sql);
  const waiting = new WaitingWriter();
  for (const packed of batches) {
    const { topic, partition, nextOffset } = packed;
    const passed = [];
    let lastTimeMs = 0;
    for (const record of unpack(packed)) {
      if (record.offset === nextOffset - 1) lastTimeMs = record.timeMs;
      const problem = applyRecord(sql, messages, waiting, packed, record);
      if (problem) passed.push({ offset: record.offset, cause: problem.unreadable });
    }
    if (passed.length > 0) {
      logger.warn({ topic, partition, count: passed.length, ...passed[0] }, 'History passed over unreadable records');
    }
    saveCheckpoint(sql, packed, lastTimeMs);
  }
  waiting.flush(sql);
  messages.flush(now);
}

function applyRecord(
  sql: Sql,
  messages: MessageWriter,
  waiting: WaitingWriter,
  source: IndexedPartition,
  record: LogRecord,
): Unreadable | undefined {
  const { kind, topic, partition } = source;
  if (kind === 'journal') {
    const entries = decodeJournal(record);
    if ('unreadable' in entries) return entries;
    for (const entry of entries) messages.add(entry, record.timeMs);
  } else if (kind === 'pending') {
    if (isWaitingLetter(record)) return undefined;
    const pending = decodePending(record);
    if ('unreadable' in pending) return pending;
    for (const part of partsOf(pending)) {
      waiting.add({ pending: part, partition, record });
      // A delivery may wait for longer than the journal remembers its message.
      if (part.kind === 'body') messages.add(routedEntryOf(part.delivery), record.timeMs);
    }
  } else if (kind === 'late') writeLate(sql, record);
  else if (kind === 'letters') {
    const decoded = decodeDeadLetter(record);
    if ('unreadable' in decoded) return decoded;
    writeLetter(sql, decoded.letter, { topic, partition, offset: record.offset });
  } else {
    const resolution = decodeResolution(record);
    if ('unreadable' in resolution) return resolution;
    writeResolution(sql, resolution);
  }
  return undefined;
}

/** Free pages are soon used again, so they are given back only when the file is over the cap or a quarter empty. */
function shrink(db: IndexFile, sql: Sql, maxBytes: number): void {
  const pages = sql.number('PRAGMA page_count');
  const isOverCap = pages * sql.number('PRAGMA page_size') > maxBytes;
  if (sql.number('PRAGMA freelist_count') <= (isOverCap ? 0 : pages / 4)) return;
  db.pragma('incremental_vacuum');
}

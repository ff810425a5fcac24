import { openIndexFile, transactionsOf, type IndexFile } from '@hookstream/log/index-file';
import {
  decodeJournal,
  decodeUsageStep,
  encodeUsageStep,
  type JournalPlace,
  type Logger,
  type UsageStep,
} from '@hookstream/model';
import { factsOf, type Fact } from './facts.js';
import { markOf, unpack, type Packed } from './packed.js';
import type { Owners } from './owners.js';
import { Days } from './tables/days.js';
import { Report, type ReportRequest, type ReportRow } from './tables/report.js';
import { INDEX_VERSION, SCHEMA, SEEN_TABLES } from './tables/schema.js';
import { REMEMBERED, Seen } from './tables/seen.js';
import { Tally } from './tally.js';

/** Bounds the memory of a step. */
const MAX_UNSAVED_SUBJECTS = 30_000;

export interface IndexSettings {
  file: string;
  logIdentity: string;
}

export interface IndexState {
  /** How far the topic `usage` has been read. */
  read: { offset: number; epoch?: number | undefined; topicId?: string | undefined };
  last?: (Omit<UsageStep, 'rows'> & { key: string }) | undefined;
  /** How far the journal's facts are in `Seen`. */
  seenTo?: JournalPlace | undefined;
  /** What the newer table of `Seen` has taken, and since when. */
  newer?: { subjects: number; since: number } | undefined;
  /** Why a step could not be read. Its rows are missing or out of date. */
  unreadable?: string | undefined;
}

/** Another node's step came first, so what this one had counted is dropped. */
export const OVERTAKEN = 'another node has counted meanwhile';

/** All that the usage thread does. It mirrors the topic `usage` and, on the node that counts, makes the next step. */
export class UsageIndex {
  private readonly db: IndexFile;
  private readonly atomically;
  private readonly days: Days;
  private readonly seen: Seen;
  private readonly reports: Report;
  private readonly sql;
  private tally: Tally | undefined;
  private owners: Owners = { deletions: new Map(), internalTypes: new Set(), internalSubscriptions: new Map() };

  constructor(settings: IndexSettings, logger: Logger) {
    const db = (this.db = openIndexFile({ ...settings, version: INDEX_VERSION, schema: SCHEMA, logger }));
    // Most of the file is seldom read again, and the default would hold 16 MiB of it.
    db.pragma('cache_size = -4096');
    this.atomically = transactionsOf(db);
    this.days = new Days(db);
    this.seen = new Seen(db);
    this.reports = new Report(db, this.days);
    this.sql = {
      state: db.prepare<[], string>("SELECT value FROM state WHERE name = 'state'").pluck(),
      setState: db.prepare("INSERT OR REPLACE INTO state VALUES ('state', ?)"),
    };
  }

  state = (): IndexState => {
    const stored = this.sql.state.get();
    return stored === undefined ? { read: { offset: 0 } } : (JSON.parse(stored) as IndexState);
  };

  /** For when the topic no longer holds what was read from it. */
  wipe = (): IndexState => {
    this.dropTally();
    const seen = SEEN_TABLES.flatMap(([name]) => [name, `${name}_before`]);
    const tables = ['state', 'steps', 'days', 'tenant_months', 'type_days', ...seen];
    this.atomically(() => tables.map((table) => this.db.exec(`DELETE FROM ${table}`)));
    return this.state();
  };

  /** Takes in records of the topic `usage`. */
  apply = (records: Packed[], read: IndexState['read'], now: number): IndexState =>
    this.change((state) => {
      for (const record of records.map(unpack)) {
        const key = record.key?.toString() ?? '';
        const step = record.value && decodeUsageStep(record);
        if (!step) this.days.removeStep(key);
        else if ('unreadable' in step) state.unreadable = `at offset ${record.offset}, ${step.unreadable}`;
        else if (step.number <= (state.last?.number ?? 0)) this.days.addLoser(key);
        else this.accept(key, step, state, now);
      }
      this.days.expire(now);
      state.read = read;
    });

  report = (request: ReportRequest): ReportRow[] => this.reports.read(request);

  setOwners = (owners: Owners): void => void (this.owners = owners);

  /** Begins to count on from the step with this number, whose place in this journal is given. */
  begin = (number: number, place: JournalPlace): void => {
    this.dropTally();
    if (number !== (this.state().last?.number ?? 0)) throw new Error(OVERTAKEN);
    this.tally = new Tally(this.days, place);
  };

  /** Notes the facts of records that have been counted already, and returns how many subjects they had. */
  remember = (records: Packed[]): number =>
    this.atomically(() => {
      for (const record of records) this.seen.add(factsIn(record));
      return this.seen.save();
    });

  /** Counts records of the journal until the step is full. Returns how many it took, and the step's rows so far. */
  count = (partition: number, records: Packed[]): { taken: number; rows: number; isFull: boolean } => {
    const tally = this.requireTally();
    const isFull = () => tally.isFull() || this.seen.unsavedSubjects >= MAX_UNSAVED_SUBJECTS;
    let taken = 0;
    // It only reads, but outside a transaction each look-up would lock the file.
    this.atomically(() => {
      for (let record; !isFull() && (record = records[taken]); taken++)
        for (const fact of this.seen.add(factsIn(record))) tally.add(fact, this.owners);
    });
    const last = records[taken - 1];
    if (last) tally.place.marks[partition] = markOf(last);
    return { taken, rows: tally.size, isFull: isFull() };
  };

  /** The step to write, and the keys that the topic needs no more. Nothing may be counted until it has been read back. */
  propose = (nonce: string): { key: string; value: Uint8Array; emptyKeys: string[] } => {
    const tally = this.requireTally();
    const number = this.state().last?.number ?? 0;
    const { key, value } = encodeUsageStep({ number: number + 1, place: tally.place, rows: tally.rows() }, nonce);
    tally.key = key;
    return { key, value, emptyKeys: this.days.emptySteps(number) };
  };

  close = (): void => void this.db.close();

  private accept(key: string, step: UsageStep, state: IndexState, now: number): void {
    const { number, place } = step;
    this.days.add(key, step);
    state.last = { key, number, place };
    if (key !== this.tally?.key) return this.dropTally();
    const { subjects = 0, since = now } = state.newer ?? {};
    state.newer = { subjects: subjects + this.seen.save(), since };
    state.seenTo = place;
    this.tally = new Tally(this.days, structuredClone(place));
    if (state.newer.subjects < REMEMBERED.subjects || Math.abs(now - since) < REMEMBERED.forMs) return;
    this.seen.forgetOlder();
    state.newer = undefined;
  }

  private change(work: (state: IndexState) => void): IndexState {
    return this.atomically(() => {
      const state = this.state();
      work(state);
      this.sql.setState.run(JSON.stringify(state));
      return state;
    });
  }

  private requireTally(): Tally {
    if (!this.tally) throw new Error(OVERTAKEN);
    return this.tally;
  }

  private dropTally(): void {
    this.tally = undefined;
    this.seen.drop();
  }
}

/** History reports a record that cannot be read. */
function factsIn(record: Packed): Fact[] {
  const entries = decodeJournal(unpack(record));
  return 'unreadable' in entries ? [] : entries.flatMap(factsOf);
}

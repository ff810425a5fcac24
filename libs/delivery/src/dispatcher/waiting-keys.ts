import { statementsOf, transactionsOf } from '@hookstream/log';
import type { Batch, Follower, IndexFile, LogRecord } from '@hookstream/log';
import { decodePending, ENVELOPE_HEADER, orderScopeOf, partsOf, sleep, type Delivery } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';

export const WAITING_KEYS_SCHEMA = `
  CREATE TABLE waiting_keys (delivery_key TEXT PRIMARY KEY, line TEXT NOT NULL) WITHOUT ROWID;
  CREATE INDEX waiting_keys_by_line ON waiting_keys (line);`;

const WHAT = 'follow the ordering keys that wait';
const MAX_UNSAVED = 1000;
const CATCH_UP_POLL_MS = 20;

/** Deliveries with the same line go one at a time: they have one endpoint, one tenant and one ordering key. */
export const lineOf = ({ endpoint, message }: Delivery) => `${endpoint}\n${orderScopeOf(message)}`;

export interface KeyWatcher {
  /** The line may have nothing waiting now. */
  onFree(line: string): void;
  /** Some delivery was cancelled, perhaps one that is not parked yet. */
  onCancel(): void;
}

/**
 * Tells the dispatchers of `ordered` which keys have a delivery in `pending`, whichever node owns it. Only a message whose
 * key has none may take its first attempt. From the first ordered message on, it follows the whole topic and keeps the
 * keys alone. A key that it wrongly takes for waiting costs only speed, so every doubt is decided that way.
 */
export class WaitingKeys {
  readonly watchers = new Set<KeyWatcher>();
  private readonly sql;
  private readonly atomically;
  /** What this node has parked since the last batch: the delivery's key and its line. */
  private unsaved: [string, string][] = [];
  private readonly unsavedLines = new Set<string>();
  private readonly positions = new Map<number, number>();
  private follower: Follower | undefined;
  private opening: Promise<void> | undefined;
  private isEmpty = false;
  private isStopped = false;

  constructor(
    private readonly deps: Pick<WorkerDeps, 'log' | 'registry' | 'clock' | 'tasks'>,
    db: IndexFile,
  ) {
    this.atomically = transactionsOf(db);
    const { change, value, values } = statementsOf(db);
    this.sql = {
      wipe: change('DELETE FROM waiting_keys'),
      add: change('INSERT OR IGNORE INTO waiting_keys VALUES (?, ?)'),
      remove: values<[string], string>('DELETE FROM waiting_keys WHERE delivery_key = ? RETURNING line'),
      has: value<[string], number>('SELECT 1 FROM waiting_keys WHERE line = ?'),
      any: value<[], number>('SELECT 1 FROM waiting_keys'),
    };
  }

  /** Resolves once it knows all that was parked before the call, as by a partition's last owner. */
  async catchUp(isWanted: () => boolean): Promise<void> {
    const { log, registry, clock } = this.deps;
    const { name: topic, partitions } = registry.topics.pending;
    await (this.opening ??= this.open().catch((error: unknown) => {
      this.opening = undefined;
      throw error;
    }));
    const ends = await Promise.all(
      Array.from({ length: partitions }, (_, partition) => log.endOffset({ topic, partition })),
    );
    const isBehind = () => ends.some((end, partition) => (this.positions.get(partition) ?? 0) < end);
    while (isBehind() && isWanted()) await sleep(clock, CATCH_UP_POLL_MS);
  }

  has(line: string): boolean {
    if (this.unsavedLines.has(line)) return true;
    return !this.isEmpty && (this.deps.tasks.attempt(WHAT, () => this.sql.has(line) !== undefined) ?? true);
  }

  /** To be called before the delivery is written, since the topic shows it only later. */
  add(delivery: Delivery): void {
    const line = lineOf(delivery);
    this.unsavedLines.add(line);
    if (this.unsaved.push([delivery.key, line]) % MAX_UNSAVED === 0 && this.follower)
      this.deps.tasks.attempt(WHAT, () => this.apply([]));
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    await this.follower?.stop();
  }

  private async open(): Promise<void> {
    const { log, registry } = this.deps;
    const { name: topic, partitions } = registry.topics.pending;
    const starts = await Promise.all(
      Array.from({ length: partitions }, (_, partition) => log.startOffset({ topic, partition })),
    );
    if (this.isStopped) return;
    this.sql.wipe();
    this.apply([]);
    this.follower = log.follow((batch) => this.onBatch(batch));
    for (const [partition, offset] of starts.entries()) {
      this.positions.set(partition, offset);
      this.follower.add({ topic, partition, offset });
    }
  }

  private onBatch({ partition, records, nextOffset }: Batch): void {
    if (this.isStopped) return;
    try {
      this.apply(records);
    } catch (error) {
      this.deps.tasks.note(WHAT, error);
      throw error;
    }
    this.positions.set(partition, nextOffset);
  }

  private apply(records: readonly LogRecord[]): void {
    const { sql } = this;
    const freed: string[] = [];
    let hasCancel = false;
    const parts = records
      .filter((record) => this.mayMatter(record))
      .flatMap((record) => partsOf(decodePending(record)));
    if (parts.length + this.unsaved.length > 0) {
      this.atomically(() => {
        for (const [deliveryKey, line] of this.unsaved) sql.add(deliveryKey, line);
        for (const part of parts) {
          const end = part.kind === 'mark' ? part.progress.end : undefined;
          if (part.kind === 'body' && part.delivery.sequence) sql.add(part.deliveryKey, lineOf(part.delivery));
          else if (part.kind === 'body-removed' || end === 'settled') freed.push(...sql.remove(part.deliveryKey));
          hasCancel ||= end === 'cancelled';
        }
      });
    }
    this.isEmpty = false;
    this.unsaved = [];
    this.unsavedLines.clear();
    this.isEmpty = sql.any() === undefined;
    for (const watcher of this.watchers) {
      if (hasCancel) watcher.onCancel();
      for (const line of freed) watcher.onFree(line);
    }
  }

  /** Spares most records the parsing. */
  private mayMatter({ value, headers }: LogRecord): boolean {
    return value === null || (headers[ENVELOPE_HEADER]?.includes('"sequence":') ?? value.includes('"end":'));
  }
}

import type { LogErrorCode, LogRecord, NewRecord, Partition, Position } from '@hookstream/log';
import type { Time } from './time.js';

export interface Weather {
  /** Nothing gets through. */
  down?: boolean;
  /** The chance that a call fails. A failed write may be in the log, in part or whole, now or later. */
  failure?: number;
  latencyMs?: number;
  /** Topics that start with this take no writes, as when a leader is away. All else works, commits too. */
  leaderless?: string;
  /** Breaks the log's contract, to show that the checks notice. */
  forgets?: (topic: string) => boolean;
}

/** The simulated cluster's data. */
export class Broker {
  weather: Weather = {};
  /** The error with which a write is refused, if it is. */
  readonly refusals = new Set<(topic: string, records: readonly NewRecord[]) => LogErrorCode | false>();
  readonly topics = new Map<
    string,
    { records: LogRecord[]; end: number; epochStarts: number[]; compactedTo: number }[]
  >();
  /** Everything ever written, which compaction does not touch. */
  readonly written: (LogRecord & Partition)[] = [];
  /** What was acknowledged, and then cut off. */
  readonly lost: (LogRecord & Partition)[] = [];
  readonly tails = new Set<{ wake(): void; positionIn(at: Partition): number }>();

  constructor(private readonly time: Time) {}

  latencyMs() {
    return this.time.between(1, this.weather.latencyMs ?? 3);
  }

  fails(writingTo?: string) {
    const { down, failure = 0, leaderless } = this.weather;
    return down || (leaderless !== undefined && writingTo?.startsWith(leaderless)) || this.time.chance(failure);
  }

  ensure(name: string, partitions: number) {
    if (!this.topics.has(name))
      this.topics.set(
        name,
        Array.from({ length: partitions }, () => ({ records: [], end: 0, epochStarts: [0], compactedTo: 0 })),
      );
    return this.topics.get(name).length;
  }

  at({ topic, partition }: Partition) {
    return this.topics.get(topic)[partition];
  }

  write(topic: string, records: readonly NewRecord[]) {
    if (this.weather.forgets?.(topic)) return records.map(() => 0);
    const offsets = records.map(({ partition, key, value, headers = {} }) => {
      const log = this.at({ topic, partition });
      const record = {
        offset: log.end++,
        epoch: log.epochStarts.length - 1,
        timeMs: this.time.now(),
        key: key === null ? null : Buffer.from(key),
        value,
        headers: Object.fromEntries(Object.entries(headers).map(([name, text]) => [name, Buffer.from(text)])),
      };
      log.records.push(record);
      this.written.push({ ...record, topic, partition });
      return record.offset;
    });
    for (const tail of this.tails) tail.wake();
    return offsets;
  }

  /** Cuts a batch short at random, as a fetch's byte limit does. */
  read({ topic, partition }: Partition, offset: number) {
    const log = this.at({ topic, partition });
    const rest = log.records.filter((record) => record.offset >= offset);
    const records = this.time.chance(0.3) ? rest.slice(0, this.time.between(1, 4)) : rest.slice(0, 500);
    const nextOffset = records.length < rest.length ? records.at(-1).offset + 1 : log.end;
    const nextEpoch = log.epochStarts.findLastIndex((start) => start < Math.max(1, nextOffset));
    return { topic, partition, records, nextOffset, nextEpoch, endOffset: log.end };
  }

  /** A new leader takes over, which lacks what was written from a time on. */
  loseTail(at: Partition, sinceMs: number) {
    const log = this.at(at);
    // A broker compacts only what is minutes old, and so is long on disk.
    const lost = log.records.filter(({ timeMs, offset }) => timeMs >= sinceMs && offset >= log.compactedTo);
    log.end = lost[0]?.offset ?? log.end;
    log.records = log.records.filter(({ offset }) => offset < log.end);
    log.epochStarts = [...log.epochStarts.map((start) => Math.min(start, log.end)), log.end];
    this.lost.push(...lost.map((record) => ({ ...record, ...at })));
    for (const tail of this.tails) tail.wake();
  }

  findCut(at: Position) {
    const { epochStarts, end } = this.at(at);
    const epochEnd = epochStarts[(at.epoch ?? Infinity) + 1] ?? end;
    return epochEnd < at.offset ? epochEnd : undefined;
  }

  /** Keeps the last record of each key. Like a broker's compaction lag, it stays behind those who are tailing. */
  compact(topic: string) {
    this.topics.get(topic).forEach((log, partition) => {
      const below = Math.min(log.end, ...[...this.tails].map((tail) => tail.positionIn({ topic, partition })));
      log.compactedTo = Math.max(log.compactedTo, below);
      const last = new Map(
        log.records.filter(({ offset }) => offset < below).map((record) => [String(record.key), record]),
      );
      log.records = log.records.filter((record) => record.offset >= below || last.get(String(record.key)) === record);
    });
  }

  /** The keys of a compacted topic that have no tombstone. */
  liveKeys(topic: string) {
    const last = new Map(
      this.topics.get(topic).flatMap((log) => log.records.map((record) => [String(record.key), record.value])),
    );
    return [...last].filter(([, value]) => value !== null).map(([key]) => key);
  }
}

import { LogError, readUntil } from '@hookstream/log';
import type { Log, LogRecord, NewRecord, Position, TopicSpec, Writer } from '@hookstream/log';
import { bodiesIn, decodeEvent, MINUTE_MS, StartError, systemClock, within } from '@hookstream/model';
import type { RecordCopier, TopicKind } from './record-copier.js';

const COMMIT_MS = 2 * MINUTE_MS;

export interface TopicCopierDeps {
  from: Log;
  to: Log;
  writer: Writer;
  recordCopier: RecordCopier;
}

/** One topic's way from the embedded log to the broker. Every record keeps its partition and its order. */
export class TopicCopier {
  constructor(
    private readonly deps: TopicCopierDeps,
    readonly kind: TopicKind,
    private readonly source: { name: string; ends: number[] },
    private readonly spec: TopicSpec,
  ) {}

  /** Changes with every write to the embedded topic. */
  get fingerprint(): string {
    return `${this.source.name}:${this.source.ends.join()}`;
  }

  /** `exactly`: keys are spread over all the partitions that there are, so more would move them. */
  async prepare(exactly: boolean): Promise<void> {
    const needed = this.source.ends.length || this.spec.partitions;
    const found = await this.deps.to.ensureTopic({ ...this.spec, partitions: needed });
    if (found === needed || (found > needed && !exactly)) return;
    throw new StartError(
      `The topic ${this.spec.name} has ${found} partitions, and the embedded log's has ${needed}. Make it again with ${needed}.`,
    );
  }

  /**
   * Copies all but the messages that are still to be dispatched, and returns how many deliveries or dead letters that
   * was. Doing it twice is harmless: each record has a key or an id of its own, or lies below a commit.
   */
  async copySettled(): Promise<number> {
    const { from, to } = this.deps;
    const commits = this.kind === 'messages' ? await from.committed(this.source.name, this.source.name) : undefined;
    const ends = new Map<number, number>();
    let count = 0;
    for (const [partition, end] of this.source.ends.entries()) {
      const live = this.kind === 'pending' ? await this.liveOffsets(partition, end) : undefined;
      const until = commits ? (commits.get(partition) ?? 0) : end;
      for await (const batch of batchesOf(from, { topic: this.source.name, partition, offset: 0 }, until)) {
        const records = live ? batch.filter(({ offset }) => live.has(offset)) : batch;
        count += live ? records.flatMap(bodiesIn).length : records.length;
        await this.write(records.map((record) => this.deps.recordCopier.of(this.kind, record, partition)));
      }
      if (commits?.get(partition)) ends.set(partition, await to.endOffset({ topic: this.spec.name, partition }));
    }
    if (ends.size > 0) await this.commit(ends);
    return count;
  }

  /** Copies the messages above the group's commit, less those that an interrupted run has copied, and counts them. */
  async copyUndispatched(): Promise<number> {
    const { from, to, recordCopier } = this.deps;
    const [source, topic] = [this.source.name, this.spec.name];
    const [here, there] = await Promise.all([from.committed(source, source), to.committed(topic, topic)]);
    let count = 0;
    for (const [partition, end] of this.source.ends.entries()) {
      const copied = new Set<string | undefined>();
      const first = { topic, partition, offset: there.get(partition) ?? 0 };
      for await (const batch of batchesOf(to, first, await to.endOffset(first))) {
        for (const record of batch) copied.add(recordIdOf(record));
      }
      copied.delete(undefined);
      for await (const batch of batchesOf(from, { topic: source, partition, offset: here.get(partition) ?? 0 }, end)) {
        const records = batch.filter((record) => !copied.has(recordIdOf(record)));
        count += records.length;
        // Timed anew, or the broker's retention might take an old message before a node has read it.
        await this.write(
          records.map((record) => ({ ...recordCopier.of(this.kind, record, partition), timeMs: undefined })),
        );
      }
    }
    return count;
  }

  /** The records that compaction would leave. */
  private async liveOffsets(partition: number, end: number): Promise<Set<number>> {
    const latest = new Map<string | undefined, number>();
    for await (const batch of batchesOf(this.deps.from, { topic: this.source.name, partition, offset: 0 }, end)) {
      for (const { key, value, offset } of batch) {
        if (value === null) latest.delete(key?.toString());
        else latest.set(key?.toString(), offset);
      }
    }
    return new Set(latest.values());
  }

  private write(records: NewRecord[]): Promise<unknown> {
    return this.deps.writer.write(this.spec, records);
  }

  /** Only a member can commit, so this joins the group, takes no record, and leaves. */
  private async commit(offsets: Map<number, number>): Promise<void> {
    const { to } = this.deps;
    const topic = this.spec.name;
    const unclaimed = new Set(offsets.keys());
    let onClaimed: () => void;
    const claimed = new Promise<void>((resolve) => (onClaimed = resolve));
    const member = to.consume({
      group: topic,
      topic,
      open(claim) {
        claim.pause();
        const offset = offsets.get(claim.partition);
        if (offset !== undefined) claim.commit(offset);
        unclaimed.delete(claim.partition);
        if (unclaimed.size === 0) onClaimed();
        return { onRecords: () => undefined, release: () => Promise.resolve(), abandon: () => undefined };
      },
    });
    await within(systemClock, COMMIT_MS, claimed, () => undefined);
    await member.stop();
    const committed = await to.committed(topic, topic);
    if ([...offsets].every(([partition, offset]) => committed.get(partition) === offset)) return;
    throw new StartError(`Could not commit for the group ${topic}. Stop its other members, and run this again.`);
  }
}

/** A copy must be whole, so a read that stops short stops the migration, which can be run again. */
async function* batchesOf(log: Log, from: Position, until: number): AsyncGenerator<LogRecord[]> {
  let reached = from.offset;
  for await (const { records, nextOffset } of readUntil(log, from, until)) {
    yield records;
    reached = nextOffset;
  }
  if (reached < until) throw new LogError('unavailable', `${from.topic} could not be read to its end`);
}

function recordIdOf(record: LogRecord): string | undefined {
  const event = decodeEvent(record);
  return 'message' in event ? event.message.recordId : undefined;
}

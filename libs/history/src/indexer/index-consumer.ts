import { LogError, type Batch, type Follower, type Log, type TopicSpec } from '@hookstream/log';
import { messageOf, MIB, within, type Clock } from '@hookstream/model';
import type { LastRecord } from '../tables/checkpoints.js';
import type { IndexThread } from './index-thread.js';
import { pack, type IndexedPartition, type TopicKind, type PackedBatch } from './packed-batch.js';

/** Batches gather for this long, unless someone is waiting: few large transactions cost far less than many small. */
const GATHER_MS = 500;
const MAX_QUEUED_BYTES = 2 * MIB;

export interface IndexConsumerDeps {
  log: Log;
  thread: IndexThread;
  clock: Clock;
  onFailure: (cause: string) => void;
}

export interface PartitionProgress extends IndexedPartition {
  /** Everything below is in the index. */
  next: number;
  /** As last heard. */
  end: number;
  /** Everything below has been fetched. */
  fetched: number;
  spec: TopicSpec;
}

/**
 * Carries records from the log to one index thread. Batches gather in a queue, which is applied when half a second has
 * passed, it is full, or a reader is waiting. One apply runs at a time, and fetching pauses while the queue is full. A
 * partition's `next` moves only once the thread has stored the records below it, and after a failed apply nothing more
 * is applied, so the index never steps over a record. A missing topic is empty, one that was made again is new,
 * and one that was cut is read on from there.
 */
export class IndexConsumer {
  private readonly topics = new Map<string, Promise<PartitionProgress[]>>();
  private readonly partitions = new Map<string, PartitionProgress[]>();
  private readonly follower: Follower;
  private queue: PackedBatch[] = [];
  private queuedBytes = 0;
  private applying = false;
  private cancelFlush: (() => void) | undefined;
  private readers = 0;
  private readonly onProgress = new Set<() => void>();
  private stopped = false;

  constructor(private readonly deps: IndexConsumerDeps) {
    this.follower = deps.log.follow((batch) => this.take(batch));
  }

  /** Follows a topic from where the index left it, unless it does already. After a rejection, call it again. */
  follow(kind: TopicKind, topic: TopicSpec, isNew = false): Promise<PartitionProgress[]> {
    let opened = this.topics.get(topic.name);
    if (!opened) {
      this.topics.set(topic.name, (opened = this.open(kind, topic, isNew)));
      opened.catch(() => this.topics.delete(topic.name));
    }
    return opened.catch((error: unknown) => {
      if (isMissing(error)) return [];
      throw error;
    });
  }

  /** Stops following a dead-letter topic. When it `isGone`, the index forgets its letters too. */
  leave({ name: topic }: TopicSpec, isGone: boolean): void {
    for (const partition of this.partitions.get(topic) ?? []) this.follower.remove(partition);
    this.queue = this.queue.filter((batch) => batch.topic !== topic);
    this.partitions.delete(topic);
    this.topics.delete(topic);
    // With an end below any offset, the index forgets the partition. A thread that fails is restarted elsewhere.
    const at = { kind: 'letters', topic, partition: 0 } as const;
    if (isGone) this.deps.thread.call('resume', at, 0, -1, this.deps.clock.now()).catch(() => undefined);
  }

  behind(): number {
    return [...this.partitions.values()].flat().reduce((sum, { next, end }) => sum + Math.max(0, end - next), 0);
  }

  /** Whether the index came to hold, by the deadline, all that the partitions had at the call. */
  async reachEnds(partitions: readonly PartitionProgress[], deadline: number): Promise<boolean> {
    const { clock } = this.deps;
    const targets = (await Promise.all(partitions.map((tracked) => this.targetsOf(tracked)))).flat();
    this.readers++;
    try {
      while (targets.some(({ tracked, end }) => tracked.next < end && this.isCurrent(tracked))) {
        if (this.stopped || clock.elapsed() >= deadline) return false;
        this.flush();
        await this.progress(deadline - clock.elapsed());
      }
      return true;
    } finally {
      this.readers--;
    }
  }

  stop(): Promise<void> {
    this.stopped = true;
    this.cancelFlush?.();
    this.announce();
    return this.follower.stop();
  }

  private isCurrent(tracked: PartitionProgress): boolean {
    return this.partitions.get(tracked.topic)?.[tracked.partition] === tracked;
  }

  private async targetsOf(tracked: PartitionProgress): Promise<{ tracked: PartitionProgress; end: number }[]> {
    const { fetched } = tracked;
    const end = await this.deps.log.endOffset(tracked).catch((error: unknown) => {
      if (isMissing(error)) return -1;
      throw error;
    });
    if (end < fetched) return (await this.reopen(tracked)).map((fresh) => ({ tracked: fresh, end: fresh.end }));
    tracked.end = Math.max(tracked.end, end);
    return [{ tracked, end }];
  }

  /** For a topic that seems to be gone, cut or made again. Unless that is sure, `open` finds out whether it is. */
  private reopen(tracked: PartitionProgress, isNew = false): Promise<PartitionProgress[]> {
    const { kind, topic, spec } = tracked;
    if (this.isCurrent(tracked)) {
      for (const partition of this.partitions.get(topic) ?? []) this.follower.remove(partition);
      this.queue = this.queue.filter((batch) => batch.topic !== topic);
      this.partitions.delete(topic);
      this.topics.delete(topic);
    }
    return this.follow(kind, spec, isNew);
  }

  /** The offset from which the log no longer has what the index took in. It is 0 in a topic that was made again. */
  private async cutIn(at: IndexedPartition, { offset, epoch, timeMs }: LastRecord): Promise<number | undefined> {
    const { log } = this.deps;
    const { topic, partition } = at;
    const cutAt = offset < 0 ? undefined : await log.findCut({ topic, partition, offset: offset + 1, epoch });
    const kept = (cutAt ?? offset + 1) - 1;
    if (timeMs === 0 || kept < 0) return cutAt;
    const [record] = (await log.read({ topic, partition, offset: kept }, 1)).records;
    if (record?.offset !== kept) return cutAt;
    const isOther = cutAt === undefined ? record.timeMs !== timeMs : record.timeMs > timeMs;
    return isOther ? 0 : cutAt;
  }

  private async open(kind: TopicKind, spec: TopicSpec, isNew: boolean): Promise<PartitionProgress[]> {
    const { log, thread, clock } = this.deps;
    // With an end below any offset, the index forgets the partition.
    const forget = (partition: number) =>
      thread.call('resume', { kind, topic: spec.name, partition }, 0, -1, clock.now());
    const count = await log.ensureTopic(spec).catch(async (error: unknown) => {
      if (isMissing(error)) await Promise.all(Array.from({ length: spec.partitions }, (_, one) => forget(one)));
      throw error;
    });
    const opening = Array.from({ length: count }, async (_, partition) => {
      const tracked = { kind, topic: spec.name, partition };
      const [start, end] = await Promise.all([log.startOffset(tracked), log.endOffset(tracked)]);
      const last = await thread.call('lastRecord', tracked);
      const cutAt = isNew ? 0 : await this.cutIn(tracked, last);
      const next = await thread.call('resume', tracked, start, end, clock.now(), cutAt);
      const epoch = cutAt === undefined && next === last.offset + 1 ? last.epoch : undefined;
      return { ...tracked, spec, end, next, epoch, fetched: next };
    });
    const partitions = await Promise.all(opening);
    if (this.stopped) return partitions;
    this.partitions.set(spec.name, partitions);
    for (const { topic, partition, next, epoch } of partitions)
      this.follower.add({ topic, partition, offset: next, epoch });
    return partitions;
  }

  private async take(batch: Batch): Promise<void> {
    const tracked = this.partitions.get(batch.topic)?.[batch.partition];
    if (!tracked || this.stopped) return;
    // After a failure, the next read tries again.
    if (batch.cutAt !== undefined) return void this.reopen(tracked, batch.cutAt === 0).catch(() => undefined);
    if (batch.nextOffset === tracked.fetched) return;
    tracked.fetched = batch.nextOffset;
    tracked.end = Math.max(tracked.end, batch.endOffset);
    const packed = pack(tracked.kind, batch);
    this.queue.push(packed);
    this.queuedBytes += packed.bytes.length;
    this.scheduleFlush();
    while (this.queuedBytes >= MAX_QUEUED_BYTES && !this.stopped) await this.progress(GATHER_MS);
  }

  private scheduleFlush(): void {
    if (this.readers > 0 || this.queuedBytes >= MAX_QUEUED_BYTES) return this.flush();
    if (this.queue.length === 0 || this.stopped) return;
    this.cancelFlush ??= this.deps.clock.after(GATHER_MS, () => {
      this.cancelFlush = undefined;
      this.flush();
    });
  }

  private flush(): void {
    if (this.applying || this.stopped || this.queue.length === 0) return;
    const batches = this.queue;
    this.queue = [];
    this.queuedBytes = 0;
    this.applying = true;
    this.deps.thread.apply(batches, this.deps.clock.now()).then(
      () => {
        for (const { topic, partition, nextOffset } of batches) {
          const tracked = this.partitions.get(topic)?.[partition];
          if (tracked) tracked.next = nextOffset;
        }
        this.applying = false;
        this.scheduleFlush();
        this.announce();
      },
      // Nothing more is applied, since a later checkpoint would step over these records.
      (error: unknown) => this.deps.onFailure(messageOf(error)),
    );
  }

  private progress(limitMs: number): Promise<void> {
    let listener: () => void;
    const heard = new Promise<void>((resolve) => this.onProgress.add((listener = resolve)));
    return within(this.deps.clock, limitMs, heard, () => void this.onProgress.delete(listener));
  }

  private announce(): void {
    for (const listener of this.onProgress) listener();
    this.onProgress.clear();
  }
}

const isMissing = (error: unknown) => error instanceof LogError && ['unknown_topic', 'not_made'].includes(error.code);

import type { Batch, Follower, Log, TopicSpec } from '@hookstream/log';
import { messageOf, MIB, within, type Clock } from '@hookstream/model';
import type { IndexThread } from './index-thread.js';
import { pack, type Feed, type FeedKind, type Parcel } from './parcel.js';

/** Batches gather for this long, unless someone is waiting: few large transactions cost far less than many small. */
const GATHER_MS = 500;
const MAX_QUEUED_BYTES = 2 * MIB;

export interface FeederOptions {
  log: Log;
  thread: IndexThread;
  clock: Clock;
  onFailure: (cause: string) => void;
}

export interface FeedState extends Feed {
  /** Everything below is in the index. */
  next: number;
  /** As last heard. */
  end: number;
}

/** Carries records from the log to one index thread, and stops reading while the thread is behind. */
export class Feeder {
  private readonly topics = new Map<string, Promise<FeedState[]>>();
  private readonly feeds = new Map<string, FeedState[]>();
  private readonly follower: Follower;
  private queue: Parcel[] = [];
  private queuedBytes = 0;
  private applying = false;
  private cancelFlush: (() => void) | undefined;
  private readers = 0;
  private readonly onProgress = new Set<() => void>();
  private stopped = false;

  constructor(private readonly options: FeederOptions) {
    this.follower = options.log.follow((batch) => this.take(batch));
  }

  /** Follows a topic from where the index left it, unless it does already. After a rejection, call it again. */
  follow(kind: FeedKind, topic: TopicSpec): Promise<FeedState[]> {
    let opened = this.topics.get(topic.name);
    if (!opened) {
      this.topics.set(topic.name, (opened = this.open(kind, topic)));
      opened.catch(() => this.topics.delete(topic.name));
    }
    return opened;
  }

  behind(): number {
    return [...this.feeds.values()].flat().reduce((sum, { next, end }) => sum + Math.max(0, end - next), 0);
  }

  /** Whether the index came to hold, by the deadline, all that the feeds had at the call. */
  async reachEnds(feeds: readonly FeedState[], deadline: number): Promise<boolean> {
    const { log, clock } = this.options;
    const targets = await Promise.all(
      feeds.map(async (feed) => {
        const end = await log.endOffset(feed);
        feed.end = Math.max(feed.end, end);
        return { feed, end };
      }),
    );
    this.readers++;
    try {
      while (targets.some(({ feed, end }) => feed.next < end)) {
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

  private async open(kind: FeedKind, spec: TopicSpec): Promise<FeedState[]> {
    const { log, thread, clock } = this.options;
    const opening = Array.from({ length: await log.ensureTopic(spec) }, async (_, partition) => {
      const feed = { kind, topic: spec.name, partition };
      const [start, end] = await Promise.all([log.startOffset(feed), log.endOffset(feed)]);
      return { ...feed, end, next: await thread.ask('resume', feed, start, end, clock.now()) };
    });
    const feeds = await Promise.all(opening);
    if (this.stopped) return feeds;
    this.feeds.set(spec.name, feeds);
    for (const { topic, partition, next } of feeds) this.follower.add({ topic, partition, offset: next });
    return feeds;
  }

  private async take(batch: Batch): Promise<void> {
    const feed = this.feeds.get(batch.topic)?.[batch.partition];
    if (!feed || this.stopped || batch.nextOffset === feed.next) return;
    feed.end = Math.max(feed.end, batch.endOffset);
    const parcel = pack(feed.kind, batch);
    this.queue.push(parcel);
    this.queuedBytes += parcel.bytes.length;
    this.scheduleFlush();
    while (this.queuedBytes >= MAX_QUEUED_BYTES && !this.stopped) await this.progress(GATHER_MS);
  }

  private scheduleFlush(): void {
    if (this.readers > 0 || this.queuedBytes >= MAX_QUEUED_BYTES) return this.flush();
    if (this.queue.length === 0 || this.stopped) return;
    this.cancelFlush ??= this.options.clock.after(GATHER_MS, () => {
      this.cancelFlush = undefined;
      this.flush();
    });
  }

  private flush(): void {
    if (this.applying || this.stopped || this.queue.length === 0) return;
    const parcels = this.queue;
    this.queue = [];
    this.queuedBytes = 0;
    this.applying = true;
    this.options.thread.apply(parcels, this.options.clock.now()).then(
      () => {
        for (const { topic, partition, nextOffset } of parcels) {
          const feed = this.feeds.get(topic)?.[partition];
          if (feed) feed.next = nextOffset;
        }
        this.applying = false;
        this.scheduleFlush();
        this.announce();
      },
      // Nothing more is applied, since a later checkpoint would step over these records.
      (error: unknown) => this.options.onFailure(messageOf(error)),
    );
  }

  private progress(limitMs: number): Promise<void> {
    let listener: () => void;
    const heard = new Promise<void>((resolve) => this.onProgress.add((listener = resolve)));
    return within(this.options.clock, limitMs, heard, () => void this.onProgress.delete(listener));
  }

  private announce(): void {
    for (const listener of this.onProgress) listener();
    this.onProgress.clear();
  }
}

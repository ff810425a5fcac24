import { keyOf, LogError, type BackgroundTasks, type IndexFile, type Log, type Partition } from '@hookstream/log';
import { MINUTE_MS, sleep, type Clock, type EventType } from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import { PartitionIds, type PartitionIdsDeps } from './partition-ids.js';
import { Sameness } from './sameness.js';
import { SeenIds } from './seen-ids.js';

/** Nodes' clocks differ a little, and a record is written a little after it is accepted. */
export const CLOCK_SLACK_MS = MINUTE_MS;
/** However busy a worker is, it asks for another's partition no more often than this. */
const FOLLOW_EVERY_MS = 25;

/** What a worker has to do with one partition of messages. */
export interface Tracked<Owner> {
  ids: PartitionIds;
  /** Set while this worker dispatches it. */
  owner?: Owner | undefined;
  /** Its ids hold all that the log had at this moment. */
  readAt?: { tick: number; timeMs: number; elapsedMs: number } | undefined;
  following?: Promise<void> | undefined;
  isFailing?: boolean;
}

export interface RepeatsDeps {
  log: Log;
  registry: Registry;
  clock: Clock;
  tasks: BackgroundTasks;
  settings: { idempotencyWindowMs: number };
}

/**
 * What a worker's dispatchers share to find repeats: one table of ids, whatever partition each came from.
 *
 * An id decides its message's partition, so an owner usually needs no other. That fails for a type that has just been
 * given more partitions, or whose messages have ordering keys. Such a type has a `spreadUntil`, and for its ids the
 * worker also reads the partitions that other workers own. A worker that owns them all reads nothing twice.
 */
export class Repeats<Owner> {
  readonly deps: RepeatsDeps & PartitionIdsDeps;
  private readonly partitions = new Map<string, Tracked<Owner>>();
  private ticks = 0;

  constructor(deps: RepeatsDeps, db: IndexFile) {
    const windowMs = deps.settings.idempotencyWindowMs;
    this.deps = { ...deps, windowMs, seen: new SeenIds(db), sameness: new Sameness(deps.registry) };
  }

  /** Orders events in this process, where a clock could give two the same time. */
  tick(): number {
    return ++this.ticks;
  }

  track(at: Partition): Tracked<Owner> {
    let tracked = this.partitions.get(keyOf(at));
    if (!tracked) this.partitions.set(keyOf(at), (tracked = { ids: new PartitionIds(this.deps, at) }));
    return tracked;
  }

  named(name: string): Tracked<Owner> | undefined {
    return this.partitions.get(name);
  }

  /** Every partition that may hold a message of the type. */
  partitionsOf(type: EventType): Tracked<Owner>[] {
    const { eventTypes, topics } = this.deps.registry;
    return [eventTypes.topicOf(type), topics.ordered].flatMap(({ name: topic, partitions }) =>
      Array.from({ length: partitions }, (_, partition) => this.track({ topic, partition })),
    );
  }

  /** Reads another worker's partition to its end. One that cannot be read is not waited for, and stops no other. */
  async follow(tracked: Tracked<Owner>, sinceMs: number, isWanted: () => boolean): Promise<void> {
    const following = (tracked.following ??= this.readToEnd(tracked, sinceMs, isWanted).finally(
      () => (tracked.following = undefined),
    ));
    if (tracked.isFailing) following.catch(() => undefined);
    else await following;
  }

  private async readToEnd(tracked: Tracked<Owner>, sinceMs: number, isWanted: () => boolean): Promise<void> {
    const { log, clock, tasks } = this.deps;
    const { ids, readAt: before } = tracked;
    const waitMs = (before?.elapsedMs ?? -Infinity) + FOLLOW_EVERY_MS - clock.elapsed();
    if (waitMs > 0) await sleep(clock, waitMs);
    const readAt = { tick: this.tick(), timeMs: clock.now(), elapsedMs: clock.elapsed() };
    const goesOn = () => isWanted() && !tracked.owner;
    try {
      const end = await log.endOffset(ids.at);
      const isDoubtful = !before || end < ids.next || (end > ids.next && (await ids.findCut()) !== undefined);
      if (isDoubtful && goesOn()) await ids.verify();
      if (!goesOn()) return;
      ids.extendTo(end);
      await (before && before.timeMs > sinceMs ? ids.readGaps(goesOn) : ids.readSince(sinceMs, goesOn));
      if (!goesOn()) return;
      tracked.readAt = readAt;
      tracked.isFailing = false;
    } catch (error) {
      if (!(error instanceof LogError)) throw error;
      tracked.readAt = undefined;
      tracked.isFailing = true;
      tasks.warn("read another worker's ids", error);
      await sleep(clock, FOLLOW_EVERY_MS);
    }
  }
}

import type { Claim, LogRecord } from '@hookstream/log';
import { hasChosenId, MINUTE_MS, sleep, type Message } from '@hookstream/model';
import { mayRepeat } from './partition-ids.js';
import { CLOCK_SLACK_MS, type Repeats, type Tracked } from './repeats.js';
import type { SeenId } from './seen-ids.js';

/** The copy of a retried write comes well within this. */
const RECENT_MS = 10 * MINUTE_MS;
const RECHECK_MS = 20;

export type Verdict = 'first' | 'repeat' | 'conflict';
/** The answer is not known yet. Ask again when this has resolved. */
export type Learn = () => Promise<unknown>;

/**
 * Finds the repeats among the records of one claim, and never guesses. From the claim on it reads back the ids that it
 * lacks, the last ten minutes first. A message waits only for the part that could hold its id: one with a generated id
 * for none, or for those minutes if it is ordered, and one with a chosen id for the whole window.
 *
 * A record is dropped for an earlier one with its id, or for a later one that has been settled here. So of all the
 * records with one id, whichever workers have them and whenever those are killed, at least one is delivered.
 */
export class Deduplicator {
  private readonly tracked: Tracked<Deduplicator>;
  private readonly verified: Promise<unknown>;
  private readonly recentRead: Promise<unknown>;
  private readonly windowRead: Promise<unknown>;
  private knows: 'nothing' | 'position' | 'recent' | 'window' = 'nothing';
  /** Records from the claim's first offset up to this one have had their verdict. */
  private checkedTo: number;
  /** Records up to `offset` were fetched before `tick`. For them, the other partitions of `types` have been read. */
  private fetched = { offset: -1, tick: 0, types: new Set<string>() };
  private awaited: Tracked<Deduplicator>[] = [];

  constructor(
    private readonly repeats: Repeats<Deduplicator>,
    private readonly claim: Pick<Claim, 'topic' | 'partition' | 'firstOffset'>,
    private readonly dispatcher: { isOwning: () => boolean; settledOffset: () => number },
  ) {
    this.tracked = repeats.track({ topic: claim.topic, partition: claim.partition });
    this.tracked.owner = this;
    this.tracked.readAt = undefined;
    this.checkedTo = claim.firstOffset;
    const { log, clock, tasks, windowMs } = repeats.deps;
    const { ids } = this.tracked;
    const { isOwning } = dispatcher;
    const learn = async (knows: Deduplicator['knows'], work: () => Promise<void>) => {
      await tasks.keepTrying('read ids back', work, isOwning);
      if (isOwning()) this.knows = knows;
    };
    let firstMs = clock.now();
    this.verified = learn('position', async () => {
      await ids.verify();
      if (isOwning()) ids.extendTo(claim.firstOffset);
      if (ids.isWhole) return;
      firstMs = (await log.read({ ...ids.at, offset: claim.firstOffset }, 1)).records[0]?.timeMs ?? firstMs;
    });
    const readSince = (ageMs: number, keepsOlder: boolean) => ids.readSince(firstMs - ageMs, isOwning, { keepsOlder });
    this.recentRead = this.verified.then(() => learn('recent', () => readSince(Math.min(RECENT_MS, windowMs), true)));
    this.windowRead = this.recentRead.then(() => learn('window', () => readSince(windowMs + CLOCK_SLACK_MS, false)));
    tasks.run(this.windowRead);
  }

  /** Changes as the ids that a record waits for are read. Absent when none waits. */
  get progress(): number | undefined {
    return this.awaited.length === 0 ? undefined : this.awaited.reduce((sum, { ids }) => sum + ids.reads, 0);
  }

  /**
   * Every record passes through here in order, with its message if it has one. The same offset may come again.
   * `fetchedOffset` is that of the last record at hand.
   */
  check(record: LogRecord, event: { message: Message; payload: Buffer } | undefined, fetchedOffset: number) {
    if (this.knows === 'nothing') return this.waitFor([this.tracked], () => this.verified);
    const verdict = event && mayRepeat(event.message) ? this.compare(record, event, fetchedOffset) : 'first';
    if (typeof verdict === 'function') return verdict;
    this.tracked.ids.passed(record);
    this.checkedTo = Math.max(this.checkedTo, record.offset + 1);
    return verdict;
  }

  save(): void {
    this.repeats.deps.seen.save();
  }

  close(): void {
    if (this.tracked.owner === this) this.tracked.owner = undefined;
  }

  private compare(
    record: LogRecord,
    { message, payload }: { message: Message; payload: Buffer },
    fetchedOffset: number,
  ): Verdict | Learn {
    const { seen, sameness, clock } = this.repeats.deps;
    const learn = hasChosenId(message) ? this.lacksWindow(record, message, fetchedOffset) : this.lacksRecent();
    if (learn) return learn;
    const { key, own, rival, keep } = this.tracked.ids.lookUp(record.offset, message, payload);
    const standing = rival && this.standingOf(rival, keep);
    if (standing === 'under way') return () => sleep(clock, RECHECK_MS);
    if (rival && standing === 'counts') return sameness.isRepeat(message, own, rival) ? 'repeat' : 'conflict';
    if (keep || rival) seen.set(key, own);
    return 'first';
  }

  /** Whether another record with the same id stands for the message. */
  private standingOf({ stream, offset }: SeenId, isLater: boolean): 'counts' | 'under way' | undefined {
    const { owner, readAt } = this.repeats.named(stream.name) ?? {};
    // Its partition may have lost it, and nobody here has looked.
    if (owner ? owner.knows === 'nothing' : !readAt) return undefined;
    if (!isLater) return 'counts';
    if (!owner || owner === this || offset < owner.claim.firstOffset || offset >= owner.checkedTo) return undefined;
    // After a kill its next owner would drop it for this record, so this one is dropped only once that cannot happen.
    return owner.dispatcher.settledOffset() >= offset ? 'counts' : 'under way';
  }

  /** A claim that is being released reads no more, and is another worker's in a moment. */
  private readWindow(): Promise<unknown> {
    return this.dispatcher.isOwning() ? this.windowRead : sleep(this.repeats.deps.clock, RECHECK_MS);
  }

  private lacksRecent(): Learn | undefined {
    return this.knows === 'position' ? this.waitFor([this.tracked], () => this.recentRead) : undefined;
  }

  private lacksWindow(record: LogRecord, message: Message, fetchedOffset: number): Learn | undefined {
    if (this.knows !== 'window') return this.waitFor([this.tracked], () => this.windowRead);
    const { repeats } = this;
    const { registry, windowMs } = repeats.deps;
    const type = registry.eventTypes.get(message.eventType);
    const sinceMs = message.acceptedAt - windowMs - CLOCK_SLACK_MS;
    if (type?.spreadUntil === undefined || type.spreadUntil < sinceMs) return undefined;
    if (record.offset > this.fetched.offset)
      this.fetched = { offset: fetchedOffset, tick: repeats.tick(), types: new Set() };
    const { tick, types } = this.fetched;
    if (types.has(type.name)) return undefined;

    const untilMs = Math.min(type.spreadUntil, message.acceptedAt) + CLOCK_SLACK_MS;
    const isKnown = ({ owner, readAt }: Tracked<Deduplicator>) =>
      owner ? owner.knows === 'window' : readAt !== undefined && (readAt.tick > tick || readAt.timeMs > untilMs);
    const lacking = repeats.partitionsOf(type).filter((tracked) => !isKnown(tracked));
    if (lacking.length === 0) return void types.add(type.name);
    const read = (tracked: Tracked<Deduplicator>) =>
      tracked.owner?.readWindow() ?? repeats.follow(tracked, sinceMs, this.dispatcher.isOwning);
    return this.waitFor(lacking, async () => {
      await Promise.all(lacking.map(read));
      if (lacking.every((tracked) => isKnown(tracked) || (tracked.isFailing && !tracked.owner))) types.add(type.name);
    });
  }

  private waitFor(partitions: Tracked<Deduplicator>[], learn: Learn): Learn {
    return () => {
      this.awaited = partitions;
      return learn().finally(() => (this.awaited = []));
    };
  }
}

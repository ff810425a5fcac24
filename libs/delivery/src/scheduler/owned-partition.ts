import type { Batch, Claim, ClaimHandler, Follower } from '@hookstream/log';
import {
  decodePending,
  isWaitingLetter,
  MINUTE_MS,
  RETENTION_MS,
  sleep,
  type Logger,
  type PendingRecord,
} from '@hookstream/model';
import type { BacklogDeps } from './backlog.js';
import { Backlogs } from './backlogs.js';
import type { MirrorCheckpoint } from './pending-mirror.js';
import { ScheduledAttempts, type ScheduledAttemptsDeps } from './scheduled-attempts.js';
import { WaitingLetters, type WaitingLettersDeps } from './waiting-letters.js';

/** A cancel can come before the body that it is meant for. */
const KEEP_ORPHANS_MS = MINUTE_MS;
const ORPHANS_AT_ONCE = 20_000;
const LOST_ENDPOINTS_NAMED = 100;

export type OwnedPartitionDeps = BacklogDeps &
  ScheduledAttemptsDeps &
  WaitingLettersDeps & { follower: Follower; logger: Logger };

/** One partition of `pending` that this node owns: it keeps the mirror up, and a backlog for each endpoint in it. */
export class OwnedPartition implements ClaimHandler {
  readonly backlogs: Backlogs;
  private readonly attempts: ScheduledAttempts;
  private readonly letters: WaitingLetters;
  private state: 'mirroring' | 'firing' | 'releasing' | 'gone' = 'mirroring';
  private checkpoint: MirrorCheckpoint = { nextOffset: 0, currentAt: 0, topicId: null };
  /** The end seen on gaining the partition. Before it, the mirror may hold deliveries that are long finished. */
  private endAtClaim = Infinity;
  private isAtEnd = false;

  constructor(
    private readonly deps: OwnedPartitionDeps,
    private readonly claim: Claim,
  ) {
    this.attempts = new ScheduledAttempts(deps, claim);
    this.backlogs = new Backlogs(deps, claim.partition, this.attempts, () => this.canFire());
    this.letters = new WaitingLetters(deps, claim, () => this.canFire());
    deps.tasks.run(deps.tasks.keepTrying('open a partition of waiting deliveries', () => this.open(), this.isActive));
  }

  readonly isActive = () => this.state === 'mirroring' || this.state === 'firing';

  onRecords(): void {
    // The group only shares the partitions out. Records come from the mirror's checkpoint on, through `onBatch`.
  }

  async release(): Promise<void> {
    if (!this.isActive()) return;
    this.halt('releasing');
    await this.attempts.handOver();
  }

  abandon(): void {
    this.halt('gone');
    this.attempts.abandon();
  }

  canFire(): boolean {
    return this.state === 'firing' && this.claim.isHeld() && !this.deps.outcomes.isBehind() && !this.attempts.isFull();
  }

  /** What keeps it from firing, if anything does. The text changes whenever the mirror moves on. */
  obstacle(): string | undefined {
    if (this.state === 'mirroring') return `its mirror stays at offset ${this.checkpoint.nextOffset}`;
    if (this.state !== 'firing') return undefined;
    return this.attempts.isStalled() ? 'the log does not take its outcomes' : undefined;
  }

  /** When it throws, the batch comes again. */
  async onBatch(batch: Batch): Promise<void> {
    const { mirror, clock } = this.deps;
    const records = await this.decode({ ...batch, records: batch.records.filter((one) => !isWaitingLetter(one)) });
    await this.learnSubscriptions(records);
    if (!this.isActive()) return;
    this.isAtEnd = batch.nextOffset >= batch.endOffset;
    const checkpoint = {
      ...this.checkpoint,
      nextOffset: batch.nextOffset,
      currentAt: this.isAtEnd ? clock.now() : this.checkpoint.currentAt,
    };
    this.letters.apply(batch.records.filter(isWaitingLetter));
    const queues = mirror.apply(this.claim.partition, records, checkpoint, clock.now(), this.backlogs.takesDirectly);
    this.checkpoint = checkpoint;
    // Only so that the broker's own tools show no lag.
    this.claim.commit(checkpoint.nextOffset);
    if (this.state === 'mirroring') return this.fireOnceMirrored();
    this.backlogs.onRecords(records, queues);
  }

  /** Removes marks that have no body, and notes that a quiet mirror is still current. */
  tidy(): void {
    const { mirror, outcomes, tasks, clock } = this.deps;
    const { partition } = this.claim;
    if (!this.canFire() || !this.isAtEnd) return;
    this.checkpoint = { ...this.checkpoint, currentAt: clock.now() };
    mirror.apply(partition, [], this.checkpoint, clock.now());
    const orphans = mirror.orphans(partition, clock.now(), KEEP_ORPHANS_MS, ORPHANS_AT_ONCE);
    tasks.run(outcomes.removeKeys(partition, orphans));
  }

  private async open(): Promise<void> {
    const { log, registry, mirror, follower, clock } = this.deps;
    const { topic, partition, topicId = null } = this.claim;
    const at = { topic, partition };
    const [start, end] = await Promise.all([log.startOffset(at), log.endOffset(at), registry.catchUp()]);
    if (!this.isActive()) return;
    const isLost = this.claim.isOfNewTopic === true || isOfOtherTopic(mirror.checkpoint(partition), topicId, end);
    if (isLost) this.logLoss();
    const saved = mirror.checkpoint(partition);
    // A mirror that may have missed a tombstone would revive a finished delivery.
    const isRecent = saved && clock.now() - saved.currentAt < RETENTION_MS.tombstones / 2;
    if (isRecent && saved.nextOffset >= start && !isLost) this.checkpoint = { ...saved, topicId };
    else {
      while (mirror.wipeSome(partition)) {
        await sleep(clock, 0);
        if (!this.isActive()) return;
      }
      this.checkpoint = { nextOffset: start, currentAt: clock.now(), topicId };
    }
    mirror.putAllBack(partition);
    this.endAtClaim = end;
    this.fireOnceMirrored();
    follower.add({ ...at, offset: this.checkpoint.nextOffset });
  }

  /** The mirror is the last to know what the topic held. */
  private logLoss(): void {
    const { topic, partition } = this.claim;
    const lost = this.deps.mirror.waitingByEndpoint(partition);
    if (lost.length === 0) return;
    const deliveries = lost.reduce((sum, { count }) => sum + count, 0);
    const endpoints = Object.fromEntries(lost.slice(0, LOST_ENDPOINTS_NAMED).map((one) => [one.endpoint, one.count]));
    this.deps.logger.error(
      { topic, partition, deliveries, endpoints, cure: 'See "Waiting deliveries were lost" in the runbook.' },
      'Waiting deliveries were lost, since their topic was deleted or cut short. History still calls them pending',
    );
  }

  private fireOnceMirrored(): void {
    if (this.checkpoint.nextOffset < this.endAtClaim) return;
    for (const queue of this.deps.mirror.queues(this.claim.partition)) this.backlogs.wake(queue);
    this.state = 'firing';
    this.letters.wake();
  }

  private async decode(batch: Batch): Promise<PendingRecord[]> {
    const records: PendingRecord[] = [];
    for (const record of batch.records) {
      const decoded = decodePending(record);
      if (!('unreadable' in decoded)) records.push(decoded);
      else await this.deps.outcomes.deadLetters.writeUnreadable(record, batch, decoded.unreadable);
    }
    return records;
  }

  /** This node must know all that the one that parked a delivery knew, or it would take a new subscription for deleted. */
  private async learnSubscriptions(records: PendingRecord[]): Promise<void> {
    const { registry } = this.deps;
    const bodies = records.filter((record) => record.kind === 'body');
    if (bodies.length === 0) return;
    const isUnknown = (id: string | undefined) => id !== undefined && !registry.subscriptions.get(id);
    await (bodies.some(({ delivery }) => isUnknown(delivery.subscriptionId)) ? registry.catchUp() : registry.sync());
  }

  private halt(state: 'releasing' | 'gone'): void {
    if (this.isActive()) this.deps.follower.remove(this.claim);
    this.state = state;
    this.letters.stop();
    this.backlogs.stop();
  }
}

/** A topic that was made again while this node was away may already have grown past the checkpoint. */
function isOfOtherTopic(saved: MirrorCheckpoint | undefined, topicId: string | null, end: number): boolean {
  if (!saved) return false;
  return saved.nextOffset > end || (saved.topicId !== null && topicId !== null && saved.topicId !== topicId);
}

import type { Batch, Claim, Follower } from '@hookstream/log';
import { decodePending, isWaitingLetter, partsOf, RETENTION_MS, sleep } from '@hookstream/model';
import type { Logger, PendingRecord } from '@hookstream/model';
import type { MirrorCheckpoint, Mirrored } from '../mirror/mirror.js';
import { parseProgress } from '../mirror/standing.js';
import type { MirrorUpkeep } from '../mirror/upkeep.js';
import type { BacklogDeps, Consumer } from './backlog.js';
import { Backlogs } from './backlogs.js';
import { Leases } from './leases.js';
import type { PullConsumer, PullConsumers } from './pull-consumer.js';
import { WaitingLetters, type WaitingLettersDeps } from './waiting-letters.js';

const LOST_ENDPOINTS_NAMED = 100;
const PARK_AT_ONCE = 32;
const SEARCH_AT_ONCE = 1024;

export type OwnedPartitionDeps = BacklogDeps &
  WaitingLettersDeps & {
    upkeep: MirrorUpkeep;
    pushes: Consumer;
    pullsOf: ReturnType<PullConsumers>;
    follower: Follower;
    logger: Logger;
  };

/** One partition of `pending` that this node owns. It keeps the mirror up, and lets nothing be leased until that is whole. */
export class OwnedPartition {
  readonly backlogs: Backlogs;
  readonly pulls: PullConsumer;
  private readonly leases: Leases;
  private readonly letters: WaitingLetters;
  private state: 'mirroring' | 'sending' | 'releasing' | 'gone' = 'mirroring';
  private checkpoint: MirrorCheckpoint = { nextOffset: 0, epoch: null, currentAt: 0, topicId: null };
  /** The end seen on gaining the partition. Before it, the mirror may hold deliveries that are long finished. */
  private endAtClaim = Infinity;
  private isAtEnd = false;

  constructor(
    private readonly deps: OwnedPartitionDeps,
    readonly claim: Claim,
    /** From this offset on, the log has just lost what the mirror holds. */
    private readonly cutAt = claim.isOfNewTopic ? 0 : undefined,
  ) {
    const canLease = () => this.canLease();
    this.leases = new Leases(deps, claim, (rows) => this.state === 'sending' && this.backlogs.onDue(rows));
    const isPulled = (id: string) => deps.registry.subscriptions.get(id)?.kind === 'pull';
    const consumer: Consumer = {
      offer: (backlog) => (isPulled(backlog.key.endpoint) ? this.pulls : deps.pushes).offer(backlog),
      forget: (backlog) => [this.pulls, deps.pushes].forEach((one) => one.forget(backlog)),
    };
    this.backlogs = new Backlogs(deps, claim.partition, this.leases, consumer, canLease);
    this.pulls = deps.pullsOf(this.backlogs);
    this.letters = new WaitingLetters(deps, claim, canLease);
    deps.tasks.run(deps.tasks.keepTrying('open a partition of waiting deliveries', () => this.open(), this.isActive));
  }

  readonly isActive = () => this.state === 'mirroring' || this.state === 'sending';

  get isMirrored(): boolean {
    return this.state === 'sending';
  }

  async release(): Promise<void> {
    if (!this.isActive()) return;
    this.halt('releasing');
    await this.leases.handOver();
  }

  abandon(): void {
    this.halt('gone');
    this.leases.abandon();
  }

  canLease(): boolean {
    return this.isMirrored && this.claim.isHeld() && !this.deps.outcomes.isBehind() && !this.leases.isFull();
  }

  /** What keeps it from sending, if anything does. The text changes whenever the mirror moves on. */
  obstacle(): string | undefined {
    if (this.state === 'mirroring') return `its mirror stays at offset ${this.checkpoint.nextOffset}`;
    return this.isMirrored && this.leases.isStalled() ? 'its outcomes are not written and read back' : undefined;
  }

  /** When it throws, the batch comes again. */
  async onBatch(batch: Batch): Promise<void> {
    const { mirror, clock } = this.deps;
    const records = await this.decode(batch);
    const parts = records.flatMap(partsOf);
    await this.learnSubscriptions(parts);
    if (!this.isActive()) return;
    this.isAtEnd = batch.nextOffset >= batch.endOffset;
    const currentAt = this.isAtEnd ? clock.now() : this.checkpoint.currentAt;
    const checkpoint = { ...this.checkpoint, nextOffset: batch.nextOffset, epoch: batch.nextEpoch ?? null, currentAt };
    this.letters.apply(batch.records.filter(isWaitingLetter));
    const due = mirror.apply(this.claim.partition, records, checkpoint);
    this.checkpoint = checkpoint;
    // Only so that the broker's own tools show no lag.
    this.claim.commit(checkpoint.nextOffset);
    this.pulls.onRecords(batch.records);
    if (this.state === 'mirroring') return this.sendOnceMirrored();
    this.backlogs.onDue(due);
    this.leases.onMirrored(checkpoint.nextOffset);
    for (const part of parts) this.backlogs.onRecord(part);
  }

  /** Removes the records that no delivery needs, and notes that a quiet mirror is still current. */
  tidy(): void {
    const { mirror, upkeep, outcomes, tasks, clock } = this.deps;
    const { partition } = this.claim;
    if (this.canLease()) this.pulls.tidy();
    if (!this.canLease() || !this.isAtEnd) return;
    this.checkpoint = { ...this.checkpoint, currentAt: clock.now() };
    mirror.apply(partition, [], this.checkpoint);
    const tombstones = upkeep.leftovers(partition, clock.now()).map((key) => ({ key, value: null }));
    tasks.run(outcomes.toPending(partition, tombstones));
  }

  private async open(): Promise<void> {
    const { log, registry, mirror, upkeep, follower, clock } = this.deps;
    const { topic, partition, topicId = null } = this.claim;
    const at = { topic, partition };
    const saved = mirror.checkpoint(partition);
    const position = saved &&
      saved.nextOffset > 0 && { ...at, offset: saved.nextOffset, epoch: saved.epoch ?? undefined };
    const cutAt = this.cutAt ?? (position ? await log.findCut(position) : undefined);
    // A topic that was made again while this node was away may already have grown past the checkpoint.
    const isOtherTopic = (saved?.topicId ?? topicId) !== (topicId ?? saved?.topicId ?? null);
    const isWhole = !isOtherTopic && cutAt === undefined;
    // A mirror that may have missed a tombstone would revive a finished delivery.
    const isRecent = saved && clock.now() - saved.currentAt < RETENTION_MS.tombstones / 2;
    // So would one of an earlier topic, in which other owners may have gone on for long.
    const mayBeOtherTopic = isOtherTopic || (cutAt === 0 && topicId === null);
    if (cutAt !== undefined && isRecent && (this.cutAt !== undefined || !mayBeOtherTopic)) await this.parkAgain(cutAt);
    else if (this.isActive() && (isOtherTopic || cutAt === 0)) this.logLoss();
    const [start, end] = await Promise.all([log.startOffset(at), log.endOffset(at), registry.catchUp()]);
    if (!this.isActive()) return;
    if (isRecent && saved.nextOffset >= start && isWhole) this.checkpoint = { ...saved, topicId };
    else {
      while (upkeep.wipeSome(partition)) {
        await sleep(clock, 0);
        if (!this.isActive()) return;
      }
      if (!isWhole) mirror.forgetEnded();
      this.checkpoint = { nextOffset: start, epoch: null, currentAt: clock.now(), topicId };
    }
    this.endAtClaim = end;
    this.sendOnceMirrored();
    follower.add({ ...at, offset: this.checkpoint.nextOffset, epoch: this.checkpoint.epoch ?? undefined });
  }

  /** The mirror has the only copy of the deliveries that were parked from an offset on, so it gives them back to the log. */
  private async parkAgain(offset: number): Promise<void> {
    const { queries, outcomes, clock } = this.deps;
    for (let afterId: number | undefined = 0; afterId !== undefined && this.isActive();) {
      const places = queries.places(afterId, SEARCH_AT_ONCE);
      const lost = places.filter((one) => one.partition === this.claim.partition && (one.offset ?? -1) >= offset);
      const parks = lost.slice(0, PARK_AT_ONCE).flatMap(({ id }) => {
        const row = queries.row(id);
        const progress = row && parseProgress(row.progress);
        if (!progress || progress.end === 'settled') return [];
        const { delivery, payload } = queries.bodyOf(row);
        return outcomes.park([{ delivery, progress }], payload);
      });
      await Promise.all([...parks, sleep(clock, 0)]);
      afterId = (lost[PARK_AT_ONCE - 1] ?? places.at(-1))?.id;
    }
  }

  /** The mirror is the last to know what the topic held. */
  private logLoss(): void {
    const { topic, partition } = this.claim;
    const lost = this.deps.upkeep.waitingByEndpoint(partition);
    if (lost.length === 0) return;
    const deliveries = lost.reduce((sum, { count }) => sum + count, 0);
    const endpoints = Object.fromEntries(lost.slice(0, LOST_ENDPOINTS_NAMED).map((one) => [one.endpoint, one.count]));
    this.deps.logger.error(
      { topic, partition, deliveries, endpoints, cure: 'See "Waiting deliveries were lost" in the runbook.' },
      'Waiting deliveries were lost, since their topic was deleted or cut short. History still calls them pending',
    );
  }

  private sendOnceMirrored(): void {
    if (this.checkpoint.nextOffset < this.endAtClaim) return;
    this.state = 'sending';
    this.backlogs.start();
    this.pulls.start();
    this.letters.wake();
  }

  private async decode(batch: Batch): Promise<Mirrored[]> {
    const records = [];
    for (const record of batch.records) {
      if (isWaitingLetter(record)) continue;
      const decoded = decodePending(record);
      if ('unreadable' in decoded)
        await this.deps.outcomes.deadLetters.writeUnreadable(record, batch, decoded.unreadable);
      else if (decoded.kind !== 'pull-call') records.push(Object.assign(decoded, { offset: record.offset }));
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
    this.pulls.stop();
    this.backlogs.stop();
  }
}

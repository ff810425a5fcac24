import type { Batch, Claim, Follower, GroupMember } from '@hookstream/log';
import { every, isSubscriptionId, MINUTE_MS, WRONG_CLOCK_MS } from '@hookstream/model';
import type { EventType, DueWork, OwnersAnswer, PullAsk, Subscription } from '@hookstream/model';
import { MirrorSweeper } from '../mirror/sweeper.js';
import { targetAt, targetNamed } from '../queue-key.js';
import type { Backlogs } from './backlogs.js';
import { OwnedPartition, type OwnedPartitionDeps } from './owned-partition.js';

const TIDY_EVERY_MS = MINUTE_MS;
const LOOK_AT_BACKLOGS_EVERY_MS = 5000;

export type SchedulerDeps = Omit<OwnedPartitionDeps, 'follower'>;

/**
 * Sends whatever waits in this node's share of `pending`: retries, and deliveries that are scheduled, paused, limited or
 * behind others of their key. The topic is partitioned by endpoint, and its consumer group gives each partition one owner.
 *
 * Each `OwnedPartition` is `mirroring` until SQLite has caught up with the end that it saw on gaining the partition, and
 * then `sending`. A rebalance or a stop makes it `releasing`, which lets quick attempts end and has the next owner wait
 * for slow ones. A lost claim makes it `gone`. Records of `pending`, changes in the registry and timers move it.
 *
 * Only the owner leases a waiting delivery, so order, rate and concurrency hold across nodes with no lock. A delivery
 * leaves `pending` only after the log has its outcome.
 */
export class Scheduler {
  isStopped = false;
  private readonly owned = new Map<number, OwnedPartition>();
  private readonly sweeper: MirrorSweeper;
  private readonly follower: Follower;
  private readonly member: GroupMember;
  private readonly stopWatching: (() => void)[];
  private backlogsSeen: { at: number; found: DueWork[] } = { at: -Infinity, found: [] };
  /** By which the wall clock is seen to step. */
  private clockOffsetMs: number;

  constructor(private readonly deps: SchedulerDeps) {
    const { log, registry, clock } = deps;
    const topic = registry.topics.pending.name;
    this.clockOffsetMs = clock.now() - clock.elapsed();
    this.sweeper = new MirrorSweeper(deps, this);
    this.follower = log.follow((batch) => this.onBatch(batch));
    const onTenant = (id: string) => this.eachOwned((backlogs) => backlogs.reviewAll('tenant', id));
    this.stopWatching = [
      registry.subscriptions.watch((id, now, before) => before && this.onSubscription(id, now, before)),
      registry.endpoints.watch((name) => this.onHealth(name)),
      registry.urls.watch((name) => this.onHealth(name)),
      registry.eventTypes.watch((_name, now, before) => {
        if (before && rulesOf(now) !== rulesOf(before)) this.eachOwned((backlogs) => backlogs.reviewAll());
      }),
      registry.tenants.watch((id, now, before) => !now?.paused !== !before?.paused && onTenant(id)),
      registry.tenants.endings.watch((id, now, before) => now?.deletedAt !== before?.deletedAt && onTenant(id)),
      registry.vault.keys.watch((tenants) => {
        // What has no tenant is not in the index by tenant.
        if (tenants.has('')) this.eachOwned((backlogs) => backlogs.reviewAll());
        else for (const id of tenants) onTenant(id);
      }),
      every(clock, TIDY_EVERY_MS, () => this.tidy()),
    ];
    const open = (claim: Claim) => {
      this.own(claim);
      const ifOwn = () => [...this.owned.values()].find((partition) => partition.claim === claim);
      // The group only shares the partitions out. Records come from each mirror's checkpoint on, through `onBatch`.
      return { onRecords: () => undefined, release: async () => ifOwn()?.release(), abandon: () => ifOwn()?.abandon() };
    };
    this.member = log.consume({ group: topic, topic, claimOnly: true, open });
  }

  isJoined(): boolean {
    return this.member.isJoined();
  }

  dueWork(): DueWork[] {
    const { name } = this.deps.registry.topics.pending;
    const now = this.deps.clock.elapsed();
    if (now - this.backlogsSeen.at >= LOOK_AT_BACKLOGS_EVERY_MS)
      this.backlogsSeen = { at: now, found: this.eachOwned((backlogs) => backlogs.dueWork()).flat() };
    const ofPartitions = [...this.owned].flatMap(([number, partition]) => {
      const cause = partition.obstacle();
      return cause === undefined ? [] : { subject: `${name}/${number}`, mark: cause, cause };
    });
    return [...ofPartitions, ...this.backlogsSeen.found];
  }

  owns(partition: number): boolean {
    return this.owned.get(partition)?.isActive() === true;
  }

  /** Whether this node's mirror of a partition is whole, and is kept up. */
  isMirrored(partition: number): boolean {
    return this.owned.get(partition)?.isMirrored === true;
  }

  /** Nothing, unless this node owns the subscription's deliveries and can give them out. */
  pull(ask: PullAsk): Promise<OwnersAnswer | undefined> | undefined {
    return this.partitionOf(ask.subscriptionId)?.pulls.ask(ask);
  }

  async stop(): Promise<void> {
    this.halt();
    await this.member.stop();
    await this.follower.stop();
  }

  abandon(): void {
    this.halt();
    for (const partition of this.owned.values()) partition.abandon();
  }

  private halt(): void {
    this.isStopped = true;
    for (const stop of this.stopWatching) stop();
  }

  private own(claim: Claim, cutAt?: number): void {
    this.owned.get(claim.partition)?.abandon();
    this.owned.set(claim.partition, new OwnedPartition({ ...this.deps, follower: this.follower }, claim, cutAt));
  }

  private async onBatch(batch: Batch): Promise<void> {
    const partition = this.owned.get(batch.partition);
    try {
      // The mirror holds what the log has lost, so it is built again.
      if (batch.cutAt !== undefined && partition?.isActive()) this.own(partition.claim, batch.cutAt);
      else await partition?.onBatch(batch);
    } catch (error) {
      this.deps.tasks.note('mirror the waiting deliveries', error);
      throw error;
    }
  }

  private eachOwned<T>(work: (backlogs: Backlogs) => T): T[] {
    return [...this.owned.values()].filter(({ isMirrored }) => isMirrored).map(({ backlogs }) => work(backlogs));
  }

  /** If it is this node's, and is mirrored. */
  private partitionOf(endpoint: string): OwnedPartition | undefined {
    const partition = this.owned.get(this.deps.outcomes.partitionOf(endpoint));
    return partition?.isMirrored ? partition : undefined;
  }

  private onSubscription(id: string, now: Subscription | undefined, before: Subscription): void {
    const backlogs = this.partitionOf(id)?.backlogs;
    if (!backlogs) return;
    if (rulesOf(now) !== rulesOf(before)) backlogs.reviewAll('endpoint', id);
    if (!now) return;
    const target = targetAt(id, now.tenant);
    // The wait was asked for by a server that no longer matters, or an operator has overruled it.
    const isResumed = now.status === 'active' && before.status !== 'active';
    if (now.url !== before.url || now.retryRound !== before.retryRound || isResumed)
      this.deps.gates.lift(target, now.url !== before.url);
    backlogs.hurry(target);
  }

  private onHealth(name: string): void {
    const { registry } = this.deps;
    const target = isSubscriptionId(name)
      ? targetAt(name, registry.subscriptions.get(name)?.tenant)
      : targetNamed(name);
    this.partitionOf(target.queue.endpoint)?.backlogs.reconsider(target);
  }

  private tidy(): void {
    const { tasks, clock, gates, queries } = this.deps;
    const offsetMs = clock.now() - clock.elapsed();
    if (this.clockOffsetMs - offsetMs > WRONG_CLOCK_MS) this.eachOwned((backlogs) => backlogs.reviewAll());
    this.clockOffsetMs = offsetMs;
    this.sweeper.sweep();
    tasks.attempt('tidy the waiting deliveries', () => {
      for (const partition of this.owned.values()) partition.tidy();
      gates.tidy((endpoint, target) => {
        const backlogs = this.partitionOf(endpoint)?.backlogs;
        if (!backlogs?.canLease()) return undefined;
        return target ? queries.hasDue(backlogs.partition, target) : queries.hasAny(backlogs.partition, endpoint);
      });
    });
  }
}

/** Changes when the standing of a subscription's or a type's deliveries may have. */
function rulesOf(resource: Partial<Subscription & EventType> | undefined): string {
  const { status, paused, tenant, internal, retry, retryRound, consent } = resource ?? {};
  return JSON.stringify([
    resource !== undefined,
    status,
    !paused,
    tenant,
    !internal,
    retry,
    retryRound,
    consent?.isGiven,
  ]);
}

import { SECOND_MS, sleep, systemClock, within } from '@hookstream/model';
import { offsetIn, type GroupMember, type GroupOptions, type Position } from '../types.js';
import { HANDOVER_MS } from '../timing.js';
import type { Cluster } from '../cluster.js';
import type { Fetcher } from '../fetch/fetcher.js';
import { retryWaitMs } from '../permissions.js';
import { Sleeper } from './sleeper.js';
import type { Assignment } from './assignment.js';
import { KafkaClaim, type ClaimContext } from './claim.js';
import { Committer } from './committer.js';
import { Session, type Commit } from './session.js';

const HEARTBEAT_MS = SECOND_MS;
/** Only a heartbeat tells of the round that brings a partition over, so one who expects that asks more often. */
const EXPECTANT_HEARTBEAT_MS = 100;
const RETRY_MS = 250;
const LEAVE_MS = 2 * SECOND_MS;

export interface MemberContext {
  cluster: Cluster;
  fetcher: Fetcher;
  nodeId: string;
  /** Resolves when this member may send its join. */
  joinTurn(): Promise<void>;
  commitEveryMs: () => number;
}

/**
 * Keeps one node in one group. A member is joining (waiting for a round, with the claims that it has still running),
 * stable (opening a claim for each partition of its assignment, and handing over those that left it), draining (after
 * `stop`: it takes on nothing, and releases what it has) or ended. A heartbeat's answer, a change in the topic's
 * partitions or a finished handover makes it join again; an eviction abandons its claims first. Every failure is
 * retried, and heartbeats run apart from all else. It guarantees that a partition has one holder at a time, and that a
 * claim which stays through a rebalance neither rewinds nor skips.
 */
export class KafkaMember implements GroupMember {
  private readonly session: Session;
  private readonly claimContext: ClaimContext;
  private readonly claims = new Map<number, KafkaClaim>();
  /** Where to go on in the partitions whose commit counts in a log that was cut or replaced. */
  private readonly cuts = new Map<number, { from: Position; isNewTopic: boolean }>();
  private readonly work = new Sleeper();
  private readonly pulse = new Sleeper();
  private readonly running: Promise<void>;
  private assignment: Assignment = { partitions: [], expectsMore: false };
  private partitionsAtJoin = 0;
  private mustJoin = true;
  private joining = false;
  private stopped: Promise<void> | undefined;
  private ended = false;

  constructor(
    private readonly context: MemberContext,
    private readonly options: GroupOptions,
    private readonly onEnded: () => void,
  ) {
    const { cluster, fetcher } = context;
    const session = (this.session = new Session(cluster, options.group, options.topic, () => this.onEvicted()));
    const committer = new Committer((commits) => this.commit(commits), context.commitEveryMs);
    this.claimContext = { cluster, fetcher, session, committer, options, onCut: this.onCut.bind(this) };
    this.running = this.run();
    void this.beat();
  }

  isJoined(): boolean {
    return this.session.isLive();
  }

  stop(): Promise<void> {
    return (this.stopped ??= this.drainAndLeave());
  }

  /** Leaves with no handover. */
  async abandon(): Promise<void> {
    if (this.ended) return this.stopped;
    this.ended = true;
    this.abandonClaims();
    this.work.wake();
    this.pulse.wake();
    // A first join that is under way brings an id, which the group would wait for unless it leaves too.
    const leave = () => this.session.leave().catch((error: unknown) => this.noteFailure(error));
    const left = leave()
      .then(() => this.running)
      .then(leave);
    await within(systemClock, LEAVE_MS, left, () => undefined);
    this.onEnded();
  }

  private async drainAndLeave(): Promise<void> {
    await Promise.all([...this.claims.values()].map((claim) => claim.release()));
    if (!this.ended) await this.abandon();
  }

  private async run(): Promise<void> {
    const { cluster } = this.context;
    while (!this.ended) {
      try {
        for (const claim of this.claims.values()) claim.checkIncarnation();
        if (cluster.view(this.options.topic).partitions.length !== this.partitionsAtJoin) this.mustJoin = true;
        if (this.mustJoin) await this.join();
        else if (this.unopened().length > 0) await this.openClaims();
        else await this.work.sleep(HEARTBEAT_MS);
      } catch (error) {
        if (this.ended) return;
        this.noteFailure(error);
        await this.work.sleep(retryWaitMs(error, RETRY_MS));
      }
    }
  }

  private async beat(): Promise<void> {
    while (!this.ended) {
      // On the clock's own seconds, so that all groups share one wake-up.
      const everyMs = this.assignment.expectsMore ? EXPECTANT_HEARTBEAT_MS : HEARTBEAT_MS;
      await this.pulse.sleep(everyMs - (Date.now() % everyMs) + 2);
      try {
        if ((await this.session.beat()) && !this.joining) this.joinAgain();
        if (!this.mustJoin && this.unopened().length === 0) this.context.cluster.failures.over(this);
      } catch (error) {
        this.noteFailure(error);
      }
    }
  }

  private async join(): Promise<void> {
    const { cluster, nodeId } = this.context;
    const { topic } = this.options;
    this.joining = true;
    try {
      await Promise.all([cluster.refresh([topic]), this.context.joinTurn()]);
      this.mustJoin = false;
      const partitions = (this.partitionsAtJoin = cluster.view(topic).partitions.length);
      const leaving = this.stopped !== undefined;
      this.assignment = await this.session.join({ nodeId, partitions, held: [...this.claims.keys()], leaving });
    } catch (error) {
      this.mustJoin = true;
      throw error;
    } finally {
      this.joining = false;
    }
    if (this.assignment.expectsMore) this.pulse.wake();
    for (const partition of this.cuts.keys())
      if (!this.assignment.partitions.includes(partition)) this.cuts.delete(partition);
    const lost = [...this.claims.values()].filter(({ partition }) => !this.assignment.partitions.includes(partition));
    if (lost.length > 0) void this.handOver(lost);
  }

  private async handOver(claims: KafkaClaim[]): Promise<void> {
    await Promise.all(claims.map((claim) => claim.release(HANDOVER_MS)));
    for (const claim of claims) {
      if (this.claims.get(claim.partition) !== claim) continue;
      this.claims.delete(claim.partition);
      if (!this.stopped) this.joinAgain();
    }
  }

  private unopened(): number[] {
    return this.stopped ? [] : this.assignment.partitions.filter((partition) => !this.claims.has(partition));
  }

  private async openClaims(): Promise<void> {
    const { topic, claimOnly, start } = this.options;
    const { incarnation } = this.context.cluster.view(topic);
    const commits = claimOnly ? undefined : await this.session.coordinator.committed(topic);
    const asked = this.unopened();
    const resumed = await Promise.all(asked.map(async (one) => commits?.get(one) ?? this.options.resume?.(one)));
    // A handler may take it that a new claim is held.
    if (!this.session.isLive()) return sleep(systemClock, RETRY_MS);
    if (this.context.cluster.view(topic).incarnation !== incarnation) return;
    for (const partition of this.unopened()) {
      const cut = this.cuts.get(partition);
      this.cuts.delete(partition);
      const committed = commits?.get(partition);
      const offset = offsetIn(start, this.context.cluster.view(topic).id, partition);
      const fresh = offset === undefined ? undefined : { topic, partition, offset };
      const from = cut?.from ?? committed ?? resumed[asked.indexOf(partition)] ?? fresh;
      const claim = new KafkaClaim(this.claimContext, partition, from, cut?.isNewTopic ?? false);
      this.claims.set(partition, claim);
      // A commit that no longer counts must go. A start that is committed shows in the broker's own tools.
      if (from && from !== committed) claim.commit(from.offset);
    }
  }

  private async commit(commits: Commit[]): Promise<boolean> {
    const { failures } = this.context.cluster;
    try {
      await this.session.commit(commits);
      failures.over(this.claimContext);
      return true;
    } catch (error) {
      failures.note(this.claimContext, { group: this.options.group }, 'Cannot commit offsets', this.named(error));
      await sleep(systemClock, retryWaitMs(error, 0));
      return false;
    }
  }

  private onCut(from: Position, isNewTopic: boolean): void {
    this.claims.delete(from.partition);
    this.cuts.set(from.partition, { from, isNewTopic });
    this.work.wake();
  }

  private onEvicted(): void {
    const fields = { group: this.options.group, partitions: [...this.claims.keys()] };
    if (this.claims.size > 0)
      this.context.cluster.failures.warn(fields, 'A group has dropped this node; joining again');
    this.abandonClaims();
    this.joinAgain();
  }

  private abandonClaims(): void {
    this.assignment = { partitions: [], expectsMore: false };
    for (const claim of this.claims.values()) claim.abandon();
    this.claims.clear();
    this.cuts.clear();
  }

  private joinAgain(): void {
    this.mustJoin = true;
    this.work.wake();
  }

  private noteFailure(error: unknown): void {
    this.context.cluster.failures.note(
      this,
      { group: this.options.group },
      'Cannot take part in a group',
      this.named(error),
    );
  }

  private named(error: unknown): unknown {
    const { group, topic } = this.options;
    return this.context.cluster.denials.named(error, { operation: 'READ', topic, group });
  }
}

import { KIB, messageOf, MIB, SECOND_MS, systemClock } from '@hookstream/model';
import { keyOf, type Position } from '../types.js';
import type { Cluster } from '../cluster.js';
import type { CompactedTails } from './compacted-tails.js';
import { nameOf, type Address } from '../connection/connection-options.js';
import { Cursor, type CursorHandler } from './cursor.js';
import { CODE, errorOfCode } from '../errors.js';
import type { Pool } from '../connection/pool.js';
import { FETCH_TIMEOUT_MS } from './read.js';
import { fetchFrom, type FetchedPartition } from '../wire/fetch.js';

/**
 * Partitions are polled in three sets, so that a busy one does not drag hundreds of silent ones through each of its
 * round trips. A record ends any poll at once: `waitMs` only bounds how long an outdated poll keeps its connection.
 */
const TIERS = {
  first: { waitMs: 0, maxPolls: 1 },
  busy: { waitMs: 250, maxPolls: 6 },
  silent: { waitMs: 5 * SECOND_MS, maxPolls: 2 },
};
type Tier = keyof typeof TIERS;

const SILENT_AFTER_MS = 3 * SECOND_MS;
/** A poll costs both ends time for each partition that it names, so past this many busy ones they are spaced out. */
const SPACING = { free: 100, msEach: 0.1, maxMs: 100 };
/** What a poll may bring of one partition follows the link's speed, since the other partitions wait meanwhile. */
const PARTITION_BYTES = { least: 32 * KIB, first: 256 * KIB, most: MIB };
const PARTITIONS_IN_FULL = 4;
const POLL_MS = { quick: SECOND_MS / 2, slow: 2 * SECOND_MS };
/** Leaders move, so it takes this long of polls that get no answer to tell of a fault. */
const UNANSWERED_MS = 10 * SECOND_MS;

/** Keeps long polls open for any number of cursors, on connections of its own. */
export class Fetcher {
  private readonly cursors = new Set<Cursor>();
  private readonly pool: Pool;
  private readonly openPolls = new Map<string, number>();
  private partitionBytes = PARTITION_BYTES.first;
  private planned = false;
  private nextPlanAt = 0;
  private stopped = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly tails: CompactedTails,
  ) {
    this.pool = cluster.brokers.openPool(Infinity);
    cluster.events.on('refreshed', this.planSoon);
  }

  open(from: Position, handler: CursorHandler): Cursor {
    const cursor = new Cursor(this.cluster, this.tails, from, handler, this.planSoon);
    if (this.stopped) cursor.close();
    this.cursors.add(cursor);
    this.planSoon();
    return cursor;
  }

  /** Why some partition's leader has not answered its polls for a while. */
  failure(): string | undefined {
    for (const { closed, paused, unanswered } of this.cursors) {
      if (unanswered && !closed && !paused && performance.now() - unanswered.since > UNANSWERED_MS)
        return unanswered.cause;
    }
    return undefined;
  }

  stop(): void {
    this.stopped = true;
    for (const cursor of this.cursors) cursor.close();
    this.cluster.events.off('refreshed', this.planSoon);
    this.cluster.brokers.closePool(this.pool);
  }

  private readonly planSoon = (): void => {
    if (this.planned) return;
    this.planned = true;
    systemClock.after(this.nextPlanAt - performance.now(), () => {
      this.planned = false;
      this.plan();
    });
  };

  /**
   * A poll cannot be changed once sent. When a cursor has none, a new one is sent for its whole set, and the older
   * polls are left to run out: so a cursor that is added or resumed never waits, and the set stays one poll.
   */
  private plan(): void {
    let busy = 0;
    for (const [leader, sets] of this.readyByLeader()) {
      busy += sets.busy.length;
      // With no room for another long poll, the silent cursors that lack one ride with the busy.
      if (!this.poll(leader, 'silent', sets.silent)) sets.busy.push(...sets.silent.filter(isUnwatched));
      this.poll(leader, 'busy', sets.busy);
      this.poll(leader, 'first', sets.first);
    }
    this.nextPlanAt = performance.now() + Math.min(SPACING.maxMs, (busy - SPACING.free) * SPACING.msEach);
  }

  private readyByLeader(): Map<Address, Record<Tier, Cursor[]>> {
    const byLeader = new Map<Address, Record<Tier, Cursor[]>>();
    const silentSince = performance.now() - SILENT_AFTER_MS;
    for (const cursor of this.cursors) {
      if (!cursor.closed) cursor.checkIncarnation();
      if (cursor.closed) this.cursors.delete(cursor);
      const leader = cursor.closed || cursor.paused || cursor.busy ? undefined : this.leaderOf(cursor);
      if (!leader) continue;
      const sets = byLeader.get(leader) ?? { first: [], busy: [], silent: [] };
      byLeader.set(leader, sets);
      sets[!cursor.started ? 'first' : cursor.lastRecordAt > silentSince ? 'busy' : 'silent'].push(cursor);
    }
    return byLeader;
  }

  /** A topic or partition that is not there is simply awaited: each refresh brings a new plan. */
  private leaderOf(cursor: Cursor): Address | undefined {
    const { errorCode, partitions } = this.cluster.view(cursor.topic);
    const state = partitions[cursor.partition];
    const leader = errorCode === 0 ? this.cluster.brokers.addressOf(state?.leader) : undefined;
    // No node can read such a partition, so this one is not at fault.
    if (!leader) cursor.unanswered = undefined;
    if (errorCode === CODE.unknownTopic || (errorCode === 0 && !state)) return undefined;
    if (!leader) cursor.fail(errorCode === 0 ? new Error('a partition has no leader') : errorOfCode(errorCode));
    // A position that came with no epoch is taken to count in the log as it is now.
    else cursor.epoch ??= cursor.leaderEpoch ??= this.cluster.leaderEpochOf(cursor);
    return leader;
  }

  /** False when a poll is needed and there is no room for it. */
  private poll(leader: Address, tier: Tier, cursors: Cursor[]): boolean {
    if (!cursors.some(isUnwatched)) return true;
    const slot = `${tier} ${nameOf(leader)}`;
    const count = (change: number) => this.openPolls.set(slot, (this.openPolls.get(slot) ?? 0) + change);
    if (this.openPolls.get(slot) === TIERS[tier].maxPolls) return false;
    count(+1);
    void this.fetch(leader, TIERS[tier].waitMs, cursors).finally(() => {
      count(-1);
      this.planSoon();
    });
    return true;
  }

  private async fetch(leader: Address, waitMs: number, cursors: Cursor[]): Promise<void> {
    // Two groups may read one partition, but a request can name it only once: the other cursor gets the next poll.
    const asked = new Map<string, { cursor: Cursor; watch: Cursor['watch'] }>();
    for (const cursor of cursors) {
      const key = keyOf(cursor);
      if (!asked.has(key) || isUnwatched(cursor)) asked.set(key, { cursor, watch: cursor.watch });
    }
    // Redpanda hands its budget out in the order asked, to every partition that is short of its end.
    const entries = [...asked.values()].sort((one, other) => isHollow(one.cursor) - isHollow(other.cursor));
    for (const { watch } of entries) watch.polls++;
    if (asked.size < cursors.length) this.planSoon();
    const { partitionBytes } = this;
    const sentAt = performance.now();
    try {
      const call = fetchFrom(
        entries.map(({ cursor }) => cursor),
        { waitMs, partitionBytes, totalBytes: PARTITIONS_IN_FULL * partitionBytes },
      );
      const { partitions } = await this.pool.send(leader, call, waitMs + FETCH_TIMEOUT_MS);
      const wasFull = usesWholeBudget(partitions, partitionBytes);
      if (wasFull || partitions.some(({ bytes }) => (bytes?.length ?? 0) > partitionBytes / 2))
        this.resize(partitionBytes, performance.now() - sentAt);
      for (const { cursor } of entries) cursor.unanswered = undefined;
      for (const fetched of partitions) {
        const { cursor, watch } = asked.get(keyOf(fetched)) ?? {};
        if (!cursor || cursor.watch !== watch || cursor.closed || cursor.paused) continue;
        // Those served go last, or a partition with a large batch might never get its turn.
        if (fetched.bytes?.length && this.cursors.delete(cursor)) this.cursors.add(cursor);
        cursor.take(fetched, wasFull);
      }
    } catch (error) {
      for (const { cursor, watch } of entries) {
        if (cursor.watch !== watch) continue;
        cursor.unanswered = { since: cursor.unanswered?.since ?? sentAt, cause: messageOf(error) };
        cursor.fail(error);
      }
    } finally {
      for (const { watch } of entries) watch.polls--;
    }
  }

  private resize(askedBytes: number, tookMs: number): void {
    if (tookMs > POLL_MS.slow) this.partitionBytes = Math.max(PARTITION_BYTES.least, askedBytes / 2);
    if (tookMs < POLL_MS.quick) this.partitionBytes = Math.min(PARTITION_BYTES.most, askedBytes * 2);
  }
}

/** Redpanda charges each partition that it serves with all that it might have brought, and Kafka with what it did. */
function usesWholeBudget(partitions: FetchedPartition[], partitionBytes: number): boolean {
  const sizes = partitions.map(({ bytes }) => bytes?.length ?? 0).filter((size) => size > 0);
  const total = sizes.reduce((sum, size) => sum + size, 0);
  return sizes.length >= PARTITIONS_IN_FULL || total >= partitionBytes;
}

function isHollow({ offset, hollowUntil }: Cursor): number {
  return Number(offset < hollowUntil);
}

function isUnwatched(cursor: Cursor): boolean {
  return cursor.watch.polls === 0;
}

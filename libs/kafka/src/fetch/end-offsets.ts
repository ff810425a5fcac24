import { keyOf, type Partition } from '../types.js';
import { QUICK_TIMEOUT_MS } from '../connection/brokers.js';
import type { Cluster } from '../cluster.js';
import { nameOf } from '../connection/connection-options.js';
import { endOffset, highWatermark } from './read.js';
import { fetchFrom } from '../wire/fetch.js';

/** A third of the time that Redpanda's followers wait before they elect another leader. */
const LEADER_TRUSTED_MS = 500;

interface Confirmed {
  end: number;
  leader: string;
  askedAt: number;
  /** It was the end the time before too, so a fetch there is unlikely to drag records along. */
  isQuiet: boolean;
}

/**
 * Looks up partitions' ends, as a busy node does some 50 times a second for the registry. For ListOffsets, a Redpanda
 * leader first has a quorum confirm that it still leads. A fetch tells the end with no such round trip, and is as safe
 * soon after one: no rival can have been elected yet, and a leader that stepped down of itself refuses the fetch.
 */
export class EndOffsets {
  private readonly confirmed = new Map<string, Confirmed>();

  /** Hookstream's own topics have no transactions, so their end is the high watermark. */
  private readonly ownTopics = new Set<string>();

  constructor(private readonly cluster: Cluster) {}

  own(topic: string): void {
    this.ownTopics.add(topic);
  }

  async of(at: Partition): Promise<number> {
    if (!this.ownTopics.has(at.topic)) return endOffset(this.cluster, at);
    const last = this.confirmed.get(keyOf(at));
    if (last?.isQuiet && (await this.isUnchanged(at, last).catch(() => false))) return last.end;
    this.confirmed.delete(keyOf(at));
    const askedAt = performance.now();
    const end = await highWatermark(this.cluster, at);
    const leader = this.leaderOf(at);
    if (leader !== undefined) this.confirmed.set(keyOf(at), { end, leader, askedAt, isQuiet: end === last?.end });
    return end;
  }

  private async isUnchanged(at: Partition, { end, leader, askedAt }: Confirmed): Promise<boolean> {
    const isTrusted = () => performance.now() - askedAt < LEADER_TRUSTED_MS && this.leaderOf(at) === leader;
    // A quota on reading would hold this connection up, and ListOffsets does not count against it.
    if (!isTrusted() || this.cluster.brokers.quota.describe() !== undefined) return false;
    const from = { topic: at.topic, partition: at.partition, offset: end };
    const call = fetchFrom([from], { waitMs: 0, totalBytes: 1, partitionBytes: 1 });
    const { partitions } = await this.cluster.brokers.offsets.send(this.cluster.leaderOf(at), call, QUICK_TIMEOUT_MS);
    return partitions[0]?.errorCode === 0 && partitions[0].highWatermark === end && isTrusted();
  }

  private leaderOf({ topic, partition }: Partition): string | undefined {
    const address = this.cluster.brokers.addressOf(this.cluster.view(topic).partitions[partition]?.leader);
    return address && nameOf(address);
  }
}

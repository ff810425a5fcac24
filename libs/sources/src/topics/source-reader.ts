import type { Claim, GroupMember, Log } from '@hookstream/log';
import { MIB, type TopicSource } from '@hookstream/model';
import { Forwarder, type ForwarderParts } from './forwarder.js';
import { PartitionReader } from './partition-reader.js';

/** Past either, fetching stops. Each source has its own allowance, so one that is stuck takes none of another's. */
const MAX_BYTES = { partition: MIB / 4, source: 8 * MIB };

export interface ReaderParts extends ForwarderParts {
  log: Pick<Log, 'consume'>;
}

/** One topic source on one worker: a group member for each of its topics. */
export class SourceReader {
  private forwarder: Forwarder;
  private readonly members = new Map<string, GroupMember>();
  private readonly partitions = new Set<PartitionReader>();
  private readonly leaving = new Set<Promise<void>>();

  constructor(
    public source: TopicSource,
    private readonly parts: ReaderParts,
  ) {
    this.forwarder = new Forwarder(source, parts);
    this.follow(source);
  }

  /** A topic that the source keeps is read on with no rebalance. */
  update(source: TopicSource): void {
    this.source = source;
    this.forwarder = new Forwarder(source, this.parts);
    this.follow(source);
  }

  async stop(): Promise<void> {
    this.follow({ feeds: [] });
    await Promise.all(this.leaving);
  }

  private follow({ feeds }: Pick<TopicSource, 'feeds'>): void {
    for (const [group, member] of this.members) {
      if (feeds.some((feed) => feed.group === group)) continue;
      this.members.delete(group);
      const left = member.stop().finally(() => this.leaving.delete(left));
      this.leaving.add(left);
    }
    for (const feed of feeds) {
      if (this.members.has(feed.group)) continue;
      this.members.set(feed.group, this.parts.log.consume({ ...feed, open: (claim) => this.open(claim) }));
    }
    const isJoined = () => [...this.members.values()].every((member) => member.isJoined());
    if (feeds.length > 0) this.parts.reports.of(this.source).isReading = isJoined;
  }

  private open(claim: Claim): PartitionReader {
    const { clock } = this.parts;
    const reader = new PartitionReader(claim, {
      clock,
      forwarder: () => this.forwarder,
      onChange: () => this.review(),
    });
    this.partitions.add(reader);
    return reader;
  }

  private review(): void {
    let bytes = 0;
    let obstacle: string | undefined;
    for (const reader of this.partitions) if (reader.isOver) this.partitions.delete(reader);
    for (const reader of this.partitions) {
      bytes += reader.bytes;
      obstacle ??= reader.obstacle;
    }
    for (const { claim, bytes: own } of this.partitions) {
      if (own >= MAX_BYTES.partition || bytes >= MAX_BYTES.source) claim.pause();
      else claim.resume();
    }
    this.parts.reports.of(this.source).waitsFor(obstacle);
  }
}

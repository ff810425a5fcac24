import type { Claim, ClaimHandler, GroupOptions, LogRecord } from '@hookstream/log';
import type { Bookmark } from './bookmark.js';

export type Mark = Pick<Bookmark, 'offset' | 'epoch' | 'timeMs'>;

export const markOf = ({ offset, epoch, timeMs }: LogRecord): Mark => ({ offset, epoch, timeMs });

/** Stands between a claim and its handler, to learn which record each commit settles. */
export class Reading implements ClaimHandler {
  settled: Mark | undefined;
  hasEnded = false;
  /** By batch, from the one that holds the last settled record. */
  private readonly handed: Mark[][] = [];
  private readonly handler: ClaimHandler;

  constructor(
    readonly claim: Claim,
    options: GroupOptions,
  ) {
    const { topic, partition, firstOffset, topicId, isOfNewTopic = false } = claim;
    this.handler = options.open({
      topic,
      partition,
      firstOffset,
      topicId,
      isOfNewTopic,
      commit: (nextOffset) => this.commit(nextOffset),
      pause: () => claim.pause(),
      resume: () => claim.resume(),
      isHeld: () => claim.isHeld(),
    });
  }

  onRecords(records: LogRecord[]): void {
    this.handed.push(records.map(markOf));
    this.handler.onRecords(records);
  }

  release(): Promise<void> {
    return this.handler.release().finally(() => (this.hasEnded = true));
  }

  abandon(): void {
    this.hasEnded = true;
    this.handler.abandon();
  }

  private commit(nextOffset: number): void {
    this.claim.commit(nextOffset);
    if (this.hasEnded) return;
    while ((this.handed[1]?.[0]?.offset ?? Infinity) < nextOffset) this.handed.shift();
    const [marks = []] = this.handed;
    // Offsets have gaps only after compaction or a transaction.
    const likely = marks[nextOffset - 1 - (marks[0]?.offset ?? 0)];
    const mark = likely?.offset === nextOffset - 1 ? likely : marks.findLast(({ offset }) => offset < nextOffset);
    this.settled = mark ?? this.settled;
  }
}

import { messageOf, SECOND_MS, sleep, systemClock, within } from '@hookstream/model';
import type { Batch, Claim, ClaimHandler, GroupOptions, Position } from '../types.js';
import type { Cluster } from '../cluster.js';
import type { Cursor } from '../fetch/cursor.js';
import type { Fetcher } from '../fetch/fetcher.js';
import type { Committer } from './committer.js';
import { stampOf } from './coordinator.js';
import type { Session } from './session.js';

const LAST_COMMIT_MS = 10 * SECOND_MS;
const LEASE_CHECK_MS = 100;

export interface ClaimContext {
  cluster: Cluster;
  fetcher: Fetcher;
  session: Session;
  committer: Committer;
  options: GroupOptions;
  /** The claim has been abandoned, since its offsets no longer count. The next one begins at `from`. */
  onCut(from: Position, isNewTopic: boolean): void;
}

/** Its cursor belongs to it and not to a generation of the group, so a rebalance neither rewinds nor skips. */
export class KafkaClaim implements Claim {
  readonly topic: string;
  readonly topicId: string | undefined;
  readonly firstOffset: number;
  private readonly incarnation: number;
  private readonly cursor: Cursor | undefined;
  private readonly handler: ClaimHandler;
  private released: Promise<void> | undefined;
  private stopWaiting: (() => void) | undefined;
  /** The offsets after the last record and the last batch that were handed over. */
  private readonly handed = { records: -1, batches: -1 };
  /** Of the last batch that was handed over. An epoch vouches for every offset before its own too. */
  private epoch: number | undefined;
  private committed: number;
  private isSettled = false;
  private ended = false;

  /** `from` is absent in a partition that the group has not read yet. */
  constructor(
    private readonly context: ClaimContext,
    readonly partition: number,
    from: Position | undefined,
    readonly isOfNewTopic: boolean,
  ) {
    const { cluster, fetcher, options } = context;
    const topic = (this.topic = options.topic);
    this.topicId = cluster.view(topic).id;
    this.firstOffset = this.committed = from?.offset ?? 0;
    this.epoch = from?.epoch;
    this.incarnation = cluster.view(topic).incarnation;
    if (!options.claimOnly) {
      this.cursor = fetcher.open(from ?? { topic, partition, offset: 0 }, {
        onBatch: (batch) => this.handOver(batch),
        onExpired(position, start) {
          if (!from && position === 0) return;
          const fields = { topic, partition, records: start - position };
          cluster.logger.error(fields, 'Retention removed records before they were read');
          cluster.events.emit('loss', { cause: 'retention', offset: position, ...fields });
        },
        onCut: (position, isNewTopic) => this.giveWay(position, isNewTopic),
      });
    }
    try {
      this.handler = options.open(this);
    } catch (error) {
      this.end();
      throw error;
    }
  }

  commit(offset: number): void {
    if (this.ended) return;
    // Transaction markers after the last record would show as lag in the broker's tools until the next record came.
    this.isSettled = offset === this.handed.records;
    if (this.isSettled) offset = this.handed.batches;
    this.committed = offset;
    const metadata = stampOf({ clusterId: this.context.cluster.id, topicId: this.topicId, epoch: this.epoch });
    this.context.committer.note({ partition: this.partition, offset, metadata });
  }

  pause(): void {
    this.cursor?.pause();
  }

  resume(): void {
    this.cursor?.resume();
  }

  isHeld(): boolean {
    return !this.ended && this.context.session.isLive();
  }

  /** Lets the handler finish, within the limit if there is one, and makes the last commit. */
  release(limitMs?: number): Promise<void> {
    return (this.released ??= this.drain(limitMs));
  }

  abandon(): void {
    if (this.ended) return;
    this.end();
    this.handler.abandon();
  }

  /** For a claim with no cursor to notice that its topic was made again. */
  checkIncarnation(): void {
    const { topic, partition } = this;
    if (this.released || this.context.cluster.view(topic).incarnation === this.incarnation) return;
    this.giveWay({ topic, partition, offset: 0 }, true);
  }

  private giveWay(cut: Position, isNewTopic: boolean): void {
    this.abandon();
    this.context.onCut({ ...cut, offset: Math.min(cut.offset, this.committed) }, isNewTopic);
  }

  private async drain(limitMs: number | undefined): Promise<void> {
    const { cluster, committer, options } = this.context;
    const fields = { group: options.group, partition: this.partition };
    this.cursor?.close();
    if (this.ended) return;
    let timer: NodeJS.Timeout | undefined;
    const finished = await new Promise<boolean>((resolve, reject) => {
      this.stopWaiting = () => resolve(false);
      if (limitMs !== undefined) timer = setTimeout(this.stopWaiting, limitMs);
      this.handler.release().then(() => resolve(true), reject);
    }).catch((error: unknown) => cluster.logger.error({ ...fields, cause: messageOf(error) }, 'A handover failed'));
    clearTimeout(timer);
    if (this.ended) return;

    this.ended = true;
    if (!finished) {
      cluster.logger.warn(fields, 'A handover did not finish; the next owner will repeat some deliveries');
      this.handler.abandon();
    }
    await within(systemClock, LAST_COMMIT_MS, committer.flush(this.partition), () =>
      cluster.logger.warn(fields, 'The last commit of a partition failed; its next owner will repeat some records'),
    );
    this.end();
  }

  private end(): void {
    this.ended = true;
    this.cursor?.close();
    this.context.committer.forget(this.partition);
    this.stopWaiting?.();
  }

  private async handOver({ records, nextOffset, nextEpoch }: Batch): Promise<void> {
    // With no recent heartbeat answered, another member may be reading these very records.
    while (!this.cursor?.closed && !this.isHeld()) await sleep(systemClock, LEASE_CHECK_MS);
    if (this.cursor?.closed) return;
    const hadEpoch = this.epoch !== undefined;
    this.epoch = nextEpoch;
    // The commit of a quiet partition would otherwise never get one.
    if (!hadEpoch && nextEpoch !== undefined && this.committed > 0) this.commit(this.committed);
    this.handed.batches = nextOffset;
    const last = records.at(-1);
    if (!last) return this.isSettled ? this.commit(this.handed.records) : undefined;
    this.handed.records = last.offset + 1;
    this.isSettled = false;
    this.handler.onRecords(records);
  }
}

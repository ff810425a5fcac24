import { messageOf, sleep, systemClock } from '@hookstream/model';
import type { Batch, Position } from '../types.js';
import { REDELIVER_MS } from '../timing.js';
import type { Cluster } from '../cluster.js';
import type { CompactedTails } from './compacted-tails.js';
import { checkForCut } from './cuts.js';
import { CODE } from '../errors.js';
import { retryWaitMs } from '../permissions.js';
import { fetchAlone, startOffset } from './read.js';
import { isEmptyBeforeEnd, isMisplaced, toBatch, type FetchedPartition } from '../wire/fetch.js';

const RETRY_MS = 250;

export interface CursorHandler {
  onBatch(batch: Batch): void | Promise<void>;
  /** Retention has removed the records from the position up to `start`, where reading goes on. */
  onExpired?(position: number, start: number): void;
  /** The log has lost what was read from `position` on, where reading goes on. */
  onCut?(position: Position, isNewTopic: boolean): void;
}

/**
 * A place in one partition, which moves on as its handler takes what a `Fetcher` brings. Each fetch names the leader
 * epoch in which the place is known to be sound. A later leader refuses it, and is then asked whether the log was cut.
 */
export class Cursor implements Position {
  readonly topic: string;
  readonly partition: number;
  offset: number;
  epoch: number | undefined;
  leaderEpoch: number | undefined;
  /** Counts the polls that wait at this offset. It is replaced on every move, which makes their answers stale. */
  watch = { polls: 0 };
  /** Whether a first batch has been handed over. */
  started = false;
  lastRecordAt = -Infinity;
  paused = false;
  closed = false;
  /** Set while an answer is being handled, or a failure waited out. */
  busy: Promise<void> | undefined;
  /** The end of someone else's partition, when a fetch of its own found nothing between here and there. */
  hollowUntil = -1;
  /** Set from a poll that failed as a whole until one is answered. */
  unanswered: { since: number; cause: string } | undefined;
  private incarnation: number;
  /** A cut that no batch has told of yet. */
  private cutAt: number | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly tails: CompactedTails,
    { topic, partition, offset, epoch }: Position,
    private readonly handler: CursorHandler,
    private readonly onReady: () => void,
  ) {
    this.topic = topic;
    this.partition = partition;
    this.offset = Math.max(0, offset);
    this.epoch = this.leaderEpoch = offset > 0 ? epoch : undefined;
    this.incarnation = cluster.view(topic).incarnation;
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.onReady();
  }

  close(): void {
    this.closed = true;
  }

  checkIncarnation(): void {
    const { incarnation } = this.cluster.view(this.topic);
    if (incarnation === this.incarnation || this.busy) return;
    this.incarnation = incarnation;
    const { topic, partition, offset } = this;
    this.cluster.logger.warn({ topic, partition, offset }, 'The topic was made again; reading from its start');
    this.leaderEpoch = undefined;
    this.goBack(0, true);
  }

  /** `wasFull`: other partitions took up the poll's budget, which is reason enough for this one to come empty. */
  take(fetched: FetchedPartition, wasFull: boolean): void {
    if (!wasFull && isEmptyBeforeEnd(fetched, this.offset) && fetched.endOffset !== this.hollowUntil)
      return this.waitFor(this.lookCloser());
    if (fetched.errorCode === 0 && !fetched.bytes?.length && this.started) return;
    this.waitFor(isMisplaced(fetched) ? this.reposition(fetched) : this.handOver(fetched));
  }

  fail(error: unknown): void {
    this.waitFor(this.backOff(error));
  }

  waitFor(work: Promise<void>): void {
    this.watch = { polls: 0 };
    this.busy = work
      .catch((error: unknown) => this.backOff(error))
      .then(() => {
        this.busy = undefined;
        this.onReady();
      });
  }

  private async lookCloser(): Promise<void> {
    const fetched = await fetchAlone(this.cluster, this.tails, this);
    if (isMisplaced(fetched)) return this.reposition(fetched);
    if (isEmptyBeforeEnd(fetched, this.offset) && !this.tails.isOwn(this.topic)) this.hollowUntil = fetched.endOffset;
    await this.handOver(fetched);
  }

  private async handOver(fetched: FetchedPartition): Promise<void> {
    const batch = await toBatch(fetched, this.offset);
    const { nextOffset } = batch;
    batch.nextEpoch ??= this.epoch;
    batch.cutAt = this.cutAt;
    this.cluster.failures.over(this);
    if (this.closed || (this.started && nextOffset === this.offset)) return;
    if (nextOffset > this.offset) this.lastRecordAt = performance.now();
    try {
      await this.handler.onBatch(batch);
      this.offset = nextOffset;
      this.epoch = batch.nextEpoch;
      this.cutAt = undefined;
      this.started = true;
    } catch (error) {
      const { topic, partition, offset } = this;
      this.cluster.failures.warn(
        { topic, partition, offset, cause: messageOf(error) },
        'A batch was not handled; retrying',
      );
      await sleep(systemClock, REDELIVER_MS);
    }
  }

  private async reposition({ errorCode }: FetchedPartition): Promise<void> {
    const { cluster, topic, partition, offset } = this;
    const isStale = () => this.closed || cluster.view(topic).incarnation !== this.incarnation;
    await cluster.refresh([topic]);
    if (isStale()) return;
    const { cutAt, leaderEpoch } = await checkForCut(cluster, this);
    if (isStale()) return;
    const isNewLeader = leaderEpoch !== this.leaderEpoch;
    this.leaderEpoch = leaderEpoch;
    if (cutAt !== undefined) {
      cluster.events.emit('loss', { cause: 'cut', topic, partition, offset: cutAt, records: offset - cutAt });
      return this.goBack(cutAt, false);
    }
    if (isNewLeader) return;
    const start = errorCode === CODE.offsetOutOfRange ? await startOffset(cluster, this) : 0;
    if (this.closed) return;
    if (offset >= start) throw new Error(`offset ${offset} was refused, though it is in the log`);
    this.handler.onExpired?.(offset, start);
    this.offset = start;
    this.epoch = leaderEpoch;
  }

  private goBack(offset: number, isNewTopic: boolean): void {
    const { topic, partition, leaderEpoch: epoch } = this;
    this.watch = { polls: 0 };
    this.offset = this.cutAt = offset;
    this.epoch = epoch;
    this.started = false;
    this.handler.onCut?.({ topic, partition, offset, epoch }, isNewTopic);
  }

  private async backOff(error: unknown): Promise<void> {
    if (this.closed) return;
    const cause = this.cluster.denials.named(error, { operation: 'READ', topic: this.topic });
    this.cluster.failures.note(this, { topic: this.topic }, 'Cannot read a topic', cause);
    await sleep(systemClock, retryWaitMs(cause, RETRY_MS));
    if (!this.closed) this.cluster.refreshSoon([this.topic]);
  }
}

import { messageOf, type Clock, type Logger } from '@hookstream/model';
import { keyOf, type Batch, type Follower, type Loss, type Partition, type Position } from '../log.js';
import { REDELIVER_MS } from '@hookstream/kafka/timing';
import type { Store } from './store.js';

export interface TailContext {
  store: Store;
  clock: Clock;
  logger: Logger;
  onLoss: (loss: Loss) => void;
}

export function findCut({ store, onLoss }: TailContext, at: Position): number | undefined {
  const { topic, partition, offset } = at;
  const cutAt = store.findCut(at);
  // At 0, the position is more likely that of an earlier topic.
  if (cutAt) onLoss({ cause: 'cut', topic, partition, offset: cutAt, records: offset - cutAt });
  return cutAt;
}

type BatchHandler = (batch: Batch) => void | Promise<void>;

/** Hands one partition's batches to a handler, one at a time. It sleeps at the end until an append wakes it. */
export class Tail {
  /** Settles when the batch now with the handler is done. */
  handling: Promise<void> | undefined;
  private readonly position: Position;
  private cancel: (() => void) | undefined;
  private warnedOf: string | undefined;
  /** A cut that no batch has told of yet. */
  private cutAt: number | undefined;
  private started = false;
  private paused = false;
  private stopped = false;

  constructor(
    private readonly context: TailContext,
    { topic, partition, offset, epoch }: Position,
    private readonly onBatch: BatchHandler,
    after?: Promise<void>,
  ) {
    this.position = { topic, partition, offset, epoch };
    context.store.changes.on(topic, this.wake);
    this.handling = Promise.resolve(after).then(() => this.next(0));
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.wake();
  }

  stop(): void {
    this.stopped = true;
    this.cancel?.();
    this.context.store.changes.off(this.position.topic, this.wake);
  }

  private readonly wake = (): void => this.schedule(0);

  private next(delayMs: number): void {
    this.handling = undefined;
    this.schedule(delayMs);
  }

  private schedule(delayMs: number): void {
    if (this.cancel || this.handling || this.paused || this.stopped) return;
    const end = this.context.store.catalog.find(this.position)?.end;
    if (end === undefined || (this.started && this.position.offset === end)) return;
    this.cancel = this.context.clock.after(delayMs, () => {
      this.cancel = undefined;
      if (!this.paused) this.handling = this.handOver().then((waitMs) => this.next(waitMs));
    });
  }

  /** Resolves with the wait before the next batch. */
  private async handOver(): Promise<number> {
    try {
      const cutAt = findCut(this.context, this.position);
      if (cutAt !== undefined) this.position.offset = this.cutAt = cutAt;
      const batch = this.context.store.read(this.position);
      batch.cutAt = this.cutAt;
      batch.nextEpoch ??= this.context.store.epochBefore(this.position);
      await this.onBatch(batch);
      this.position.offset = batch.nextOffset;
      this.position.epoch = batch.nextEpoch;
      this.cutAt = undefined;
      this.started = true;
      this.warnedOf = undefined;
      return 0;
    } catch (error) {
      const cause = messageOf(error);
      // A lasting fault, such as a full disk, would otherwise warn several times a second.
      const level = cause === this.warnedOf ? 'debug' : 'warn';
      this.context.logger[level]({ ...this.position, cause }, 'A batch was not handled; retrying');
      this.warnedOf = cause;
      return REDELIVER_MS;
    }
  }
}

export class SqliteFollower implements Follower {
  /** A removed tail stays, so that one added in its place waits for the batch that it had with the handler. */
  private readonly tails = new Map<string, Tail>();
  private stopped = false;

  constructor(
    private readonly context: TailContext,
    private readonly onBatch: BatchHandler,
    private readonly onStopped: () => void,
  ) {}

  add(from: Position): void {
    if (this.stopped) return;
    const previous = this.tails.get(keyOf(from));
    previous?.stop();
    this.tails.set(keyOf(from), new Tail(this.context, from, this.onBatch, previous?.handling));
  }

  remove(at: Partition): void {
    this.tails.get(keyOf(at))?.stop();
  }

  stop(): Promise<void> {
    this.stopped = true;
    for (const tail of this.tails.values()) tail.stop();
    this.onStopped();
    return Promise.resolve();
  }
}

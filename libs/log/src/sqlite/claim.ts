import { messageOf } from '@hookstream/model';
import { offsetIn, type Claim, type ClaimHandler, type GroupOptions } from '../log.js';
import { COMMIT_EVERY_MS } from '@hookstream/kafka/timing';
import { Tail, type TailContext } from './tail.js';

export class SqliteClaim implements Claim {
  readonly topic: string;
  readonly firstOffset: number;
  private readonly handler: ClaimHandler;
  private readonly tail: Tail | undefined;
  private uncommitted: number | undefined;
  private cancelCommit: (() => void) | undefined;
  private held = true;

  constructor(
    private readonly context: TailContext,
    private readonly options: GroupOptions,
    readonly partition: number,
  ) {
    this.topic = options.topic;
    this.firstOffset = options.claimOnly ? 0 : this.findFirstOffset();
    if (!options.claimOnly) {
      const from = { topic: this.topic, partition, offset: this.firstOffset };
      this.tail = new Tail(context, from, ({ records }) => {
        if (records.length > 0) this.handler.onRecords(records);
      });
    }
    this.handler = options.open(this);
  }

  commit(nextOffset: number): void {
    if (!this.held) return;
    this.uncommitted = nextOffset;
    this.cancelCommit ??= this.context.clock.after(COMMIT_EVERY_MS, () => void this.flush());
  }

  pause(): void {
    this.tail?.pause();
  }

  resume(): void {
    this.tail?.resume();
  }

  isHeld(): boolean {
    return this.held;
  }

  /** Lets the handler finish, within the limit if there is one, and makes the last commit. */
  async release(limitMs?: number): Promise<void> {
    this.tail?.stop();
    const released = await new Promise<boolean>((resolve) => {
      const cancel = limitMs === undefined ? undefined : this.context.clock.after(limitMs, () => resolve(false));
      const finish = (done: boolean) => (cancel?.(), resolve(done));
      this.handler.release().then(
        () => finish(true),
        () => finish(false),
      );
    });
    await (released ? this.end() : this.abandon());
  }

  async abandon(): Promise<void> {
    if (!this.held) return;
    const ended = this.end();
    this.handler.abandon();
    await ended;
  }

  private end(): Promise<void> {
    this.held = false;
    this.tail?.stop();
    return this.flush();
  }

  private findFirstOffset(): number {
    const { store, logger } = this.context;
    const { group, topic } = this.options;
    const { start } = store.catalog.partition(this);
    const committed = store.committed(group, this) ?? offsetIn(this.options.start, undefined, this.partition) ?? start;
    if (committed < start) {
      const fields = { topic, partition: this.partition, records: start - committed };
      logger.error(fields, 'Retention removed records before they were read');
      this.context.onLoss({ cause: 'retention', offset: committed, ...fields });
    }
    return committed;
  }

  private async flush(): Promise<void> {
    const { topic, partition, uncommitted: offset } = this;
    this.cancelCommit?.();
    this.cancelCommit = this.uncommitted = undefined;
    if (offset === undefined) return;
    try {
      await this.context.store.commit(this.options.group, { topic, partition, offset });
    } catch (error) {
      this.context.logger.debug({ topic, partition, cause: messageOf(error) }, 'A commit failed');
      this.commit(this.uncommitted ?? offset);
    }
  }
}

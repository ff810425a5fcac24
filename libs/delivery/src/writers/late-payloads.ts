import { Writer } from '@hookstream/log';
import { Cache, encodeLate, HOUR_MS, messageOf, MIB, SECOND_MS, type Delivery } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';

const DEADLINE_MS = 8 * SECOND_MS;
/** As much as a worker can have in flight. */
const MAX_BYTES = 256 * MIB;
const REMEMBERED_COPIES = 4096;

/**
 * An event topic keeps a message for a week from when it was accepted, so one that is delivered on its twentieth day
 * could never be read or resent. Such a message is copied to `late`, which keeps it for as long again.
 */
export class LatePayloads {
  private readonly writer: Writer;
  /** So that one message to 500 subscriptions is copied once. */
  private readonly copies = new Cache<Promise<void>>(REMEMBERED_COPIES);
  private readonly lateAfterMs: number;
  private isFailing = false;

  constructor(private readonly deps: Pick<WorkerDeps, 'log' | 'registry' | 'clock' | 'logger'>) {
    this.writer = new Writer({ ...deps, deadlineMs: DEADLINE_MS, maxBytes: MAX_BYTES });
    this.lateAfterMs = Math.min(HOUR_MS, deps.registry.topics.late.keep.retentionMs / 10);
  }

  isLate({ message }: Delivery): boolean {
    return this.deps.clock.now() - message.acceptedAt > this.lateAfterMs;
  }

  /** Never rejects, and does not wait for a topic that has been failing: a copy is not worth holding deliveries up. */
  async keep({ message, sequence }: Delivery, payload: Buffer): Promise<void> {
    const period = Math.floor(this.deps.clock.now() / this.lateAfterMs);
    const copied = this.copies.get(`${message.recordId} ${period}`, async () => {
      const topic = this.deps.registry.topics.late;
      try {
        await this.writer.write(topic, [{ ...encodeLate({ message, sequence, payload }), partition: 0 }]);
        this.isFailing = false;
      } catch (error) {
        const fields = { topic: topic.name, cause: messageOf(error) };
        if (!this.isFailing) this.deps.logger.warn(fields, 'Payloads that are delivered late are not being kept');
        this.isFailing = true;
      }
    });
    if (!this.isFailing) await copied;
  }

  close(): void {
    this.writer.close();
  }
}

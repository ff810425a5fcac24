import type { Claim, ClaimHandler, LogRecord } from '@hookstream/log';
import { messageOf, SECOND_MS, sleep, type Clock } from '@hookstream/model';
import type { Forwarder, Step } from './forwarder.js';

const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 2 * SECOND_MS;
const RECORD_OVERHEAD_BYTES = 256;

export interface PartitionParts {
  clock: Clock;
  /** Under the source's settings as they are now, so that mending them frees a record that waits. */
  forwarder(): Forwarder;
  /** Its `bytes`, `obstacle` or `isOver` has changed. */
  onChange(): void;
}

function sizeOf({ key, value, headers }: LogRecord): number {
  let bytes = RECORD_OVERHEAD_BYTES + (key?.length ?? 0) + (value?.length ?? 0);
  for (const name in headers) bytes += headers[name]?.length ?? 0;
  return bytes;
}

/** Forwards one partition's records in order, a step at a time: write, then commit. */
export class PartitionReader implements ClaimHandler {
  /** Of the records that it holds. */
  bytes = 0;
  obstacle: string | undefined;
  isOver = false;
  private readonly queue: LogRecord[] = [];
  private isRunning = false;
  private writing: Promise<unknown> | undefined;

  constructor(
    readonly claim: Claim,
    private readonly parts: PartitionParts,
  ) {}

  onRecords(records: LogRecord[]): void {
    for (const record of records) {
      this.queue.push(record);
      this.bytes += sizeOf(record);
    }
    this.parts.onChange();
    if (!this.isRunning) void this.run();
  }

  /** Only a write under way is waited for. The next owner reads the rest again. */
  async release(): Promise<void> {
    this.abandon();
    await this.writing;
  }

  abandon(): void {
    this.isOver = true;
    this.parts.onChange();
  }

  private async run(): Promise<void> {
    const { claim, parts } = this;
    this.isRunning = true;
    for (let failures = 0; this.queue.length > 0 && !this.isOver;) {
      const forwarder = parts.forwarder();
      const step = await forwarder.prepare(this.queue, claim);
      if (this.isOver) break;
      const writing = (this.writing = this.write(forwarder, step));
      const obstacle = await writing;
      // Leaders move and registries restart, so a first failure is not yet worth telling of.
      if (obstacle === undefined || failures > 0) this.obstacle = obstacle;
      parts.onChange();
      if (obstacle === undefined) failures = 0;
      else await sleep(parts.clock, Math.min(MAX_RETRY_MS, FIRST_RETRY_MS * 2 ** failures++));
    }
    this.isRunning = false;
  }

  /** Resolves with what is in the way of the next record, if anything is. */
  private async write(forwarder: Forwarder, step: Step): Promise<string | undefined> {
    const last = step.fates.at(-1)?.record;
    if (!last) return step.obstacle;
    if (!this.claim.isHeld()) return "The group's coordinator has not answered lately";
    try {
      await forwarder.write(step, this.claim);
    } catch (error) {
      return `The log is not taking its messages: ${messageOf(error)}`;
    }
    this.claim.commit(last.offset + 1);
    for (const record of this.queue.splice(0, step.fates.length)) this.bytes -= sizeOf(record);
    return step.obstacle;
  }
}

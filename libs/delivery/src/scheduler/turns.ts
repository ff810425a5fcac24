import type { Claim } from '@hookstream/log';
import { MIB, SECOND_MS, sleep, type Progress } from '@hookstream/model';
import { OUTCOME_GRACE_MS, type Attempts } from '../attempt/attempts.js';
import type { Result } from '../attempt/result.js';
import type { Given } from '../given.js';
import { Line } from '../lanes/line.js';
import type { Outbox } from '../outbox/outbox.js';
import type { Tasks } from '../tasks.js';
import type { Waiting } from './picker.js';

const MAX_CONCLUDING = { count: 4096, bytes: 16 * MIB };
const HAND_OVER_AFTER_MS = SECOND_MS;
const HAND_OVER_POLL_MS = 20;

export type TurnParts = Pick<Given, 'clock'> & { attempts: Attempts; outbox: Outbox; tasks: Tasks };

/** Called once the log has a turn's result: with the progress to put the delivery back with, unless it is removed. */
export type OnWritten = (progress: Progress | undefined) => void;

interface Sending {
  waiting: Waiting;
  lostAt: number;
  cancelRenewal?: () => void;
}

/** The turns of one partition's deliveries: the attempt, then its record, and only then the change in `pending`. */
export class Turns {
  private readonly sending = new Line<Sending>();
  private readonly concluding = { count: 0, bytes: 0 };
  private handedOver = false;

  constructor(
    private readonly parts: TurnParts,
    private readonly claim: Pick<Claim, 'partition' | 'isHeld'>,
  ) {}

  isFull(): boolean {
    return this.concluding.count >= MAX_CONCLUDING.count || this.concluding.bytes >= MAX_CONCLUDING.bytes;
  }

  /** Resolves when the request is over. */
  attempt(waiting: Waiting, onWritten: OnWritten): Promise<Result> {
    const { attempts, tasks } = this.parts;
    const sending: Sending = { waiting, lostAt: attempts.lostAt(waiting.delivery) };
    const place = this.sending.add(sending);
    const made = attempts.make(waiting.delivery, waiting.payload, waiting.progress);
    tasks.run(
      made.then((result) => {
        sending.cancelRenewal?.();
        this.sending.remove(place);
        this.conclude(waiting, result, onWritten);
      }),
    );
    return made;
  }

  /** With no result, the delivery's end is already recorded. */
  conclude(waiting: Waiting, result: Result | undefined, onWritten: OnWritten): void {
    this.concluding.count++;
    this.concluding.bytes += waiting.payload.length;
    const written = this.write(waiting, result).finally(() => {
      this.concluding.count--;
      this.concluding.bytes -= waiting.payload.length;
    });
    this.parts.tasks.run(written.then(onWritten));
  }

  /** Lets quick attempts finish, and makes the next owner wait for the slow ones. Their results then go as notes. */
  async handOver(): Promise<void> {
    const { clock } = this.parts;
    const giveUpAt = clock.elapsed() + HAND_OVER_AFTER_MS;
    while (this.sending.size > 0 && clock.elapsed() < giveUpAt) await sleep(clock, HAND_OVER_POLL_MS);
    const postponed = this.sending.toArray().map((sending) => this.postpone(sending));
    // They fail only when the node has given up draining.
    await Promise.allSettled(postponed);
    while (this.concluding.count > 0 && !this.handedOver) await sleep(clock, HAND_OVER_POLL_MS);
    this.abandon();
  }

  abandon(): void {
    this.handedOver = true;
  }

  /** A slow transform comes before the deadline starts, so a turn can outlast it, and is then postponed again. */
  private postpone(sending: Sending): Promise<unknown> {
    const { attempts, outbox, tasks, clock } = this.parts;
    const { delivery, progress } = sending.waiting;
    const dueAt = Math.max(sending.lostAt, attempts.lostAt(delivery));
    sending.cancelRenewal = clock.after(dueAt - OUTCOME_GRACE_MS / 2 - clock.now(), () =>
      tasks.run(this.postpone(sending)),
    );
    return outbox.note(delivery, { ...progress, dueAt });
  }

  private isOwner(): boolean {
    return !this.handedOver && this.claim.isHeld();
  }

  private async write(
    { delivery, payload, progress, markKeys }: Waiting,
    result: Result | undefined,
  ): Promise<Progress | undefined> {
    const { outbox } = this.parts;
    const { partition } = this.claim;
    const recorded = result && outbox.record(delivery, payload, result);
    if (result?.status === 'pending') {
      const next = result.progress;
      await Promise.all([
        recorded,
        this.isOwner() ? outbox.state(partition, delivery, next) : outbox.note(delivery, next),
      ]);
      return next;
    }
    await recorded;
    if (this.isOwner()) return void (await outbox.remove(partition, delivery, markKeys));
    const settled: Progress = { ...(result?.progress ?? progress), end: 'settled' };
    await outbox.note(delivery, settled);
    return settled;
  }
}

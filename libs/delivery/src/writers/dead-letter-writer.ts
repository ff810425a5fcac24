import { Writer, type LogRecord, type Partition } from '@hookstream/log';
import {
  clearPartOf,
  deadLetterIdOf,
  encodeDeadLetter,
  encodeWaitingLetter,
  letterOfRecord,
  SECOND_MS,
  shownUrl,
  shownUrlOfMessage,
  unquotedErrorOfLetter,
  UNREADABLE_TYPE,
  type DeadLetter,
  type DeadReason,
  type Delivery,
  type OutgoingRecord,
  type Progress,
} from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';

const LINES_PER_SECOND = 10;
const DEADLINE_MS = 3 * SECOND_MS;
/** For this long after a failure, a topic's letters go straight to `pending`. */
const AVOID_MS = 5 * SECOND_MS;

interface Pending {
  partitionOf(name: string): number;
  toPending(partition: number, records: readonly OutgoingRecord[], tenant?: string): Promise<unknown>;
}

/** Writes to the dead-letter topics. A letter that its topic does not take waits in `pending`, and holds nothing up. */
export class DeadLetterWriter {
  /** It gives up on a topic, unlike the writer that everything else shares. */
  private readonly impatient: Writer;
  private readonly avoidUntil = new Map<string, number>();
  private logged = { since: -Infinity, lines: 0, leftOut: 0 };

  constructor(
    private readonly deps: Pick<WorkerDeps, 'log' | 'registry' | 'clock' | 'logger' | 'observer' | 'tasks'> & {
      outcomes: Pending;
    },
  ) {
    this.impatient = new Writer({ ...deps, deadlineMs: DEADLINE_MS });
  }

  close(): void {
    this.impatient.close();
  }

  /** Rejects when the letter's topic does not take it soon. */
  async tryTopic(letter: DeadLetter, payload: Buffer): Promise<void> {
    const topic = this.deps.registry.topics.deadLetters(letter.eventType);
    const record = { partition: 0, ...encodeDeadLetter(letter, payload) };
    await this.impatient.write(topic, [record], undefined, letter.delivery?.message.tenant);
  }

  writeDelivery(delivery: Delivery, payload: Buffer, reason: DeadReason, progress: Progress): Promise<void> {
    const { attempts, lastStatus, lastError } = progress;
    const { eventType } = delivery.message;
    const at = this.deps.clock.now();
    const id = deadLetterIdOf(delivery.key);
    const url = this.shownUrl(delivery);
    return this.write({ id, eventType, at, reason, attempts, lastStatus, lastError, url, delivery }, payload);
  }

  async writeUnreadable(record: LogRecord, from: Partition, cause: string, eventType = UNREADABLE_TYPE): Promise<void> {
    const { registry, tasks, clock } = this.deps;
    if (!registry.eventTypes.get(eventType)) {
      await tasks.keepTrying('make a dead-letter topic', () => registry.eventTypes.ensure(eventType));
    }
    const why = { eventType, at: clock.now(), reason: 'unreadable', cause: `cannot be read: ${cause}` } as const;
    const { letter, payload } = letterOfRecord(record, from, why);
    await this.write(letter, payload);
  }

  shownUrl({ subscriptionId, message }: Delivery): string | undefined {
    if (subscriptionId === undefined) return shownUrlOfMessage(message);
    const subscription = this.deps.registry.subscriptions.get(subscriptionId);
    if (subscription?.tenant !== message.tenant) return undefined;
    return subscription && shownUrl(subscription);
  }

  private async write(letter: DeadLetter, payload: Buffer): Promise<void> {
    const { outcomes, observer } = this.deps;
    if (!(await this.isTaken(letter, payload))) {
      const waiting = encodeWaitingLetter(encodeDeadLetter(letter, payload));
      await outcomes.toPending(outcomes.partitionOf(letter.eventType), [waiting], letter.delivery?.message.tenant);
    }
    const told = { ...letter, lastError: clearPartOf(letter.lastError) };
    observer.deadLettered?.(told);
    this.log(told);
  }

  private async isTaken(letter: DeadLetter, payload: Buffer): Promise<boolean> {
    const { clock } = this.deps;
    if ((this.avoidUntil.get(letter.eventType) ?? 0) > clock.elapsed()) return false;
    try {
      await this.tryTopic(letter, payload);
      return true;
    } catch {
      this.avoidUntil.set(letter.eventType, clock.elapsed() + AVOID_MS);
      return false;
    }
  }

  /** A storm of dead letters must not become a storm of log lines: the next line says how many were left out. */
  private log(letter: DeadLetter): void {
    const { id, eventType, reason, attempts, delivery } = letter;
    const now = this.deps.clock.elapsed();
    if (now - this.logged.since >= SECOND_MS) this.logged = { ...this.logged, since: now, lines: 0 };
    if (this.logged.lines++ >= LINES_PER_SECOND) return void this.logged.leftOut++;
    const notLogged = this.logged.leftOut || undefined;
    this.logged.leftOut = 0;
    const message = { messageId: delivery?.message.id, eventType, endpoint: delivery?.endpoint };
    const cause = unquotedErrorOfLetter(letter);
    this.deps.logger.warn({ id, ...message, reason, attempts, cause, notLogged }, 'Dead-lettered');
  }
}

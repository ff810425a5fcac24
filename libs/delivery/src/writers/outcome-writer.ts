import { Writer, type Position } from '@hookstream/log';
import {
  encodeBodies,
  encodeNote,
  idSource,
  isFromWrongClock,
  orderScopeOf,
  partitionOf,
  SECOND_MS,
  summaryOf,
  type Delivery,
  type Message,
  type OutgoingRecord,
  type Parked,
  type Progress,
} from '@hookstream/model';
import { LEASE_GRACE_MS, type DeliveryResult, type Lease } from '../attempt/lease.js';
import type { WorkerDeps } from '../deps.js';
import { DeadLetterWriter } from './dead-letter-writer.js';
import { JournalWriter } from './journal-writer.js';
import { LatePayloads } from './late-payloads.js';
import { withUsageFields } from './usage-fields.js';

/** What is sent but not recorded would be sent again after a crash, so sending stops when the log lags this much. */
const MAX_LAG_MS = SECOND_MS;
/** Time for a result to reach the delivery's owner. That takes two writes and a read, and a slow log is no dead node. */
const REPORT_MS = 30 * SECOND_MS;
const DELIVERIES_PER_ENTRY = 50;

/** Everything that a worker writes. Each write is tried until the log has it, and only then resolves. */
export class OutcomeWriter {
  readonly writer: Writer;
  readonly deadLetters: DeadLetterWriter;
  private readonly journal: JournalWriter;
  private readonly latePayloads: LatePayloads;
  private readonly nextNonce: () => string;

  constructor(private readonly deps: Pick<WorkerDeps, 'log' | 'registry' | 'clock' | 'logger' | 'observer' | 'tasks'>) {
    this.writer = new Writer(deps);
    this.deadLetters = new DeadLetterWriter({ ...deps, outcomes: this });
    this.journal = new JournalWriter(this.writer, deps.registry.topics.journal, deps.clock);
    this.latePayloads = new LatePayloads(deps);
    this.nextNonce = idSource(deps.clock);
  }

  close(): void {
    this.writer.close();
    this.deadLetters.close();
    this.latePayloads.close();
  }

  isBehind(): boolean {
    return this.writer.isFull() || this.journal.lagMs() > MAX_LAG_MS;
  }

  /** Journals which deliveries a message has. Only with the `bytes` of its payload does that count as usage. */
  recordRouted(
    message: Message,
    stored: Position | undefined,
    deliveries: readonly Delivery[],
    bytes?: number,
  ): Promise<void> {
    const shown = deliveries.slice(0, DELIVERIES_PER_ENTRY).map((delivery) => {
      const { key, endpoint, subscriptionId, unfiltered } = delivery;
      return {
        key,
        endpoint,
        subscriptionId,
        url: this.deadLetters.shownUrl(delivery),
        unfiltered: unfiltered || undefined,
      };
    });
    const written = this.journal.add({ kind: 'routed', message: summaryOf(message), stored, bytes, deliveries: shown });
    if (deliveries.length <= DELIVERIES_PER_ENTRY) return written;
    return all(written, this.recordRouted(message, stored, deliveries.slice(DELIVERIES_PER_ENTRY), bytes));
  }

  /**
   * Journals a result, and dead-letters what is given up. A delivery that is still pending must be kept as well.
   * `isUrgent`: something waits for this, such as a puller, a quick retry or the next of its ordering key.
   */
  record(delivery: Delivery, payload: Buffer, result: DeliveryResult, isUrgent = false): Promise<void> {
    const { key, endpoint, message, subscriptionId } = delivery;
    const { status, attempt, progress } = result;
    const reason = result.status === 'dead' ? result.reason : undefined;
    const nextAttemptAt = status === 'pending' ? progress.dueAt : undefined;
    const { eventType } = message;
    const at = this.deps.clock.now();
    const entry = { kind: 'outcome' as const, key, endpoint, eventType, at, status, attempt, nextAttemptAt, reason };
    const journaled = this.journal.add(withUsageFields(entry, delivery, result, this.deps.registry), isUrgent);
    if (status === 'delivered' && this.latePayloads.isLate(delivery)) {
      // The message is described again, so that history too keeps it for the usual time from now.
      const described = this.recordRouted(message, undefined, [delivery]);
      return all(journaled, described, this.latePayloads.keep(delivery, payload));
    }
    if (reason === undefined && !result.disables) return journaled;
    const why = reason === 'gone' ? 'answered 410 Gone' : result.disables && 'has failed for too long';
    return all(
      journaled,
      reason && this.deadLetters.writeDelivery(delivery, payload, reason, progress),
      why && subscriptionId !== undefined && this.disable(subscriptionId, attempt?.at ?? at, why),
    );
  }

  /** Parks deliveries of one message that wait in one partition. A tenant's reach `pending` in the order of the calls. */
  park(parked: readonly Parked[], payload: Buffer): Promise<unknown> {
    const [first] = parked;
    return first ? this.inTurn(first.delivery, encodeBodies(parked, payload)) : Promise.resolve();
  }

  /** How anyone but the owner reports on a parked delivery. */
  writeNote(delivery: Delivery, progress: Progress): Promise<number[]> {
    return this.inTurn(delivery, [encodeNote(delivery.key, this.nextNonce(), progress)]);
  }

  /**
   * For a lease that outlasts its holder's claim on the delivery. Returns the progress to write, by which the delivery
   * falls due again only if no result comes. A slow transform can outlast a lease, so notes renew it until it is settled.
   */
  publish(lease: Lease): Progress {
    const { log, registry, clock, tasks } = this.deps;
    const now = clock.now();
    // A puller's lease has a fixed end, and is settled with the next owner.
    const isPulled = registry.subscriptions.get(lease.delivery.endpoint)?.kind === 'pull';
    if (!isPulled) {
      if (lease.endsAt - now <= LEASE_GRACE_MS / 2) lease.endsAt = now + lease.ttlMs;
      lease.stopRenewing = clock.after(lease.endsAt - LEASE_GRACE_MS / 4 - now, () =>
        tasks.run(this.writeNote(lease.delivery, this.publish(lease))),
      );
    }
    // The embedded log is in this process, and has no broker to wait for.
    const dueAt = lease.endsAt + (log.shared ? REPORT_MS : 0) + registry.peers.leadMs();
    const pulled = isPulled ? { at: lease.endsAt - lease.ttlMs, endsAt: lease.endsAt } : undefined;
    return { ...lease.progress, dueAt, setAt: now, pulled };
  }

  /** Records the result of a lease that was published. */
  async reportLate(delivery: Delivery, payload: Buffer, result: DeliveryResult): Promise<void> {
    const recorded = this.record(delivery, payload, result, delivery.sequence !== undefined);
    if (result.status === 'pending') return all(recorded, this.writeNote(delivery, result.progress));
    await recorded;
    await this.writeNote(delivery, { ...result.progress, end: 'settled' });
  }

  /** Resolves with the records' offsets. */
  toPending(partition: number, records: readonly OutgoingRecord[], tenant?: string, chain?: string): Promise<number[]> {
    const placed = records.map(({ key, value, headers }) => ({ partition, key, value, headers }));
    return this.writer.write(this.deps.registry.topics.pending, placed, chain, tenant);
  }

  partitionOf(endpoint: string): number {
    return partitionOf(endpoint, this.deps.registry.topics.pending.partitions);
  }

  /** When `pending` refuses a body, its notes wait with it, and so do the later deliveries of its ordering key. */
  private inTurn({ endpoint, message }: Delivery, records: OutgoingRecord[]): Promise<number[]> {
    const partition = this.partitionOf(endpoint);
    return this.toPending(
      partition,
      records,
      message.tenant,
      `${partition} ${orderScopeOf(message) ?? message.recordId}`,
    );
  }

  /** Not one that was edited after the attempt began: the 410 may be from a URL that it no longer has. */
  private async disable(id: string, triedAt: number, why: string): Promise<void> {
    const { registry, tasks, clock, logger } = this.deps;
    const tenant = registry.subscriptions.get(id)?.tenant;
    let changed = false;
    const subscription = await tasks.keepTrying('disable a subscription', () =>
      registry.subscriptions.update(
        id,
        (now) => {
          const isEdited = now && now.updatedAt > triedAt && !isFromWrongClock(now.updatedAt, clock.now());
          changed = now !== undefined && now.status !== 'disabled' && !isEdited;
          return now && changed ? { ...now, status: 'disabled' as const, updatedAt: clock.now() } : now;
        },
        { actor: 'hookstream', action: 'subscription.disabled', resourceId: id, tenant },
      ),
    );
    if (!subscription || !changed) return;
    logger.warn({ subscriptionId: id }, `A subscriber ${why}; its subscription is disabled until resumed`);
  }
}

async function all(...writes: unknown[]): Promise<void> {
  await Promise.all(writes);
}

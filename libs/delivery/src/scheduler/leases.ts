import type { Claim } from '@hookstream/log';
import { bodyKeyOf, encodeState, MIB, SECOND_MS, sleep, type OutgoingRecord, type Progress } from '@hookstream/model';
import type { DeliveryResult, Lease } from '../attempt/lease.js';
import type { Deadlines } from '../deadline.js';
import type { WorkerDeps } from '../deps.js';
import { LinkedList, type ListNode } from '../linked-list.js';
import type { Body, MirrorQueries } from '../mirror/queries.js';
import type { Row } from '../mirror/schema.js';
import { parseProgress } from '../mirror/standing.js';
import { targetAt, targetOf } from '../queue-key.js';
import type { OutcomeWriter } from '../writers/outcome-writer.js';

const MAX_SETTLING = { count: 4096, bytes: 16 * MIB };
/** Ending deliveries in bulk leaves most of the room to attempts. */
const ROOM_FOR_ENDING = 1 / 4;
const HAND_OVER_AFTER_MS = SECOND_MS;
const HAND_OVER_POLL_MS = 20;
const STALLED_AFTER_MS = 5 * SECOND_MS;
/** Settlements are small, and take a turn of their own among the tenants' writes. No tenant can have this id. */
const TURN = '\nsettlements';

export type LeasesDeps = Pick<WorkerDeps, 'clock' | 'tasks'> & {
  queries: MirrorQueries;
  deadlines: Deadlines;
  outcomes: OutcomeWriter;
};

/** A lease on a row of the mirror. */
export interface RowLease extends Lease, Pick<Body, 'markKeys' | 'isShared' | 'offset'> {
  readonly row: Row;
  node?: ListNode<RowLease>;
  /** A replay that has come before it in its ordering key, and waits for it to end. */
  blocked?: Row;
  /** Tells its gates that it is over. */
  leave?: (madeRequest: boolean) => void;
}

export interface Settled {
  lease: RowLease;
  /** With none, the delivery's end is recorded already. */
  result: DeliveryResult | undefined;
}

/** The results that wait for the same write of the journal. They change `pending`, and are freed, together. */
interface Group {
  recorded: Promise<unknown>;
  all: Settled[];
  listeners: (() => void)[];
}

/**
 * The leases on one partition's deliveries. A lease is out until it is settled. Then the journal gets the result, then
 * `pending` the change, and the row is free again only once the mirror has read that change back. So the mirror is never
 * written to but from the log, and a crash has nothing to undo. When the partition is handed over, the leases that are
 * still out are published, so that the next owner waits for their results.
 */
export class Leases {
  private readonly taken = new Set<number>();
  private readonly byOrderingKey = new Map<string, RowLease>();
  private readonly out = new LinkedList<RowLease>();
  private readonly settling = { count: 0, bytes: 0 };
  private gathering: Group | undefined;
  private unmirrored: { offset: number; free: () => void }[] = [];
  private mirroredTo = 0;
  private writing = 0;
  private writtenAt = 0;
  private isHandedOver = false;

  constructor(
    private readonly deps: LeasesDeps,
    private readonly claim: Pick<Claim, 'partition' | 'isHeld'>,
    /** The rows may be due again, and others may have waited for their room. */
    private readonly onFree: (rows: Row[]) => void,
  ) {}

  /** How many rows a query may have to pass over. */
  get size(): number {
    return this.taken.size;
  }

  has(id: number): boolean {
    return this.taken.has(id);
  }

  isFull(share = 1): boolean {
    return this.settling.count >= share * MAX_SETTLING.count || this.settling.bytes >= share * MAX_SETTLING.bytes;
  }

  hasRoomForEnding(): boolean {
    return !this.isFull(ROOM_FOR_ENDING);
  }

  /** Whether results wait for the log, which takes none of them. */
  isStalled(): boolean {
    return this.settling.count > 0 && this.deps.clock.elapsed() - this.writtenAt > STALLED_AFTER_MS;
  }

  /** Nothing, while another of its ordering key is out. The row then counts as taken until that one is free. */
  take(row: Row, progress: Progress, ttlMs: number, oldestDueAt = dueSince(progress)): RowLease | undefined {
    const { queries, clock } = this.deps;
    const key = row.behind ? undefined : orderingKeyOf(row);
    const other = key === undefined ? undefined : this.byOrderingKey.get(key);
    if (other?.blocked) this.taken.delete(other.blocked.id);
    if (other) return void this.taken.add((other.blocked = row).id);
    const body = queries.bodyOf(row);
    const target = targetOf(body.delivery);
    const lease: RowLease = { row, progress, target, oldestDueAt, ttlMs, endsAt: clock.now() + ttlMs, ...body };
    this.taken.add(row.id);
    if (key !== undefined) this.byOrderingKey.set(key, lease);
    lease.node = this.out.add(lease);
    return lease;
  }

  /** `onFree` is for a caller who waits until the mirror has the results. */
  settle(all: readonly Settled[], onFree?: () => void): void {
    const { outcomes, clock, tasks } = this.deps;
    if (this.settling.count === 0) this.writtenAt = clock.elapsed();
    const writes: Promise<void>[] = [];
    for (const { lease, result } of all) {
      const { delivery, payload } = lease;
      this.out.remove(lease.node);
      this.settling.count++;
      this.settling.bytes += payload.length;
      const isDueSoon = result?.status === 'pending' && result.progress.dueAt < clock.now() + SECOND_MS;
      const written =
        result && outcomes.record(delivery, payload, result, isDueSoon || !!(onFree ?? delivery.sequence));
      if (written && written !== writes.at(-1)) writes.push(written);
    }
    const recorded = (writes.length === 1 && writes[0]) || Promise.all(writes);
    if (this.gathering?.recorded !== recorded)
      tasks.run(this.write((this.gathering = { recorded, all: [], listeners: [] })));
    this.gathering.all.push(...all);
    if (onFree) this.gathering.listeners.push(onFree);
  }

  onMirrored(nextOffset: number): void {
    const waiting = this.unmirrored;
    this.mirroredTo = nextOffset;
    this.unmirrored = waiting.filter(({ offset }) => offset >= nextOffset);
    for (const { offset, free } of waiting) if (offset < nextOffset) free();
  }

  /** Lets quick attempts finish, and makes the next owner wait for the slow ones. Their results then go as notes. */
  async handOver(): Promise<void> {
    const { clock, outcomes } = this.deps;
    const giveUpAt = clock.elapsed() + HAND_OVER_AFTER_MS;
    while (this.out.size > 0 && clock.elapsed() < giveUpAt) await sleep(clock, HAND_OVER_POLL_MS);
    // They fail only when the node has given up draining.
    await Promise.allSettled(
      this.out.toArray().map((lease) => outcomes.writeNote(lease.delivery, outcomes.publish(lease))),
    );
    while (this.writing > 0 && !this.isHandedOver) await sleep(clock, HAND_OVER_POLL_MS);
    this.abandon();
  }

  abandon(): void {
    this.isHandedOver = true;
  }

  private isOwner(): boolean {
    return !this.isHandedOver && this.claim.isHeld();
  }

  private free(lease: RowLease): Row[] {
    const { row, blocked, payload } = lease;
    const key = orderingKeyOf(row);
    this.settling.count--;
    this.settling.bytes -= payload.length;
    if (key !== undefined && this.byOrderingKey.get(key) === lease) this.byOrderingKey.delete(key);
    return (blocked ? [row, blocked] : [row]).filter(({ id }) => this.taken.delete(id));
  }

  private async write(group: Group): Promise<void> {
    const { clock } = this.deps;
    const free = () => {
      this.writtenAt = clock.elapsed();
      this.onFree(group.all.flatMap(({ lease }) => this.free(lease)));
      for (const listener of group.listeners) listener();
    };
    this.writing++;
    const { offset, isCut } = await group.recorded.then(() => this.change(group)).finally(() => this.writing--);
    // Until the mirror finds the cut too, and is built again, it still has the rows as due.
    if (isCut) clock.after(STALLED_AFTER_MS, free);
    else if (offset < this.mirroredTo) free();
    else this.unmirrored.push({ offset, free });
  }

  /** Resolves with the last offset that it wrote. If the mirror was past that already, the log has lost its end. */
  private async change(group: Group): Promise<{ offset: number; isCut: boolean }> {
    const { outcomes } = this.deps;
    const { mirroredTo } = this;
    if (this.gathering === group) this.gathering = undefined;
    const note = (one: Settled) => outcomes.writeNote(one.lease.delivery, progressOf(one));
    const recordsOf = (one: Settled) => this.recordsOf(one);
    const offsets = this.isOwner()
      ? await outcomes.toPending(this.claim.partition, group.all.flatMap(recordsOf), TURN)
      : (await Promise.all(group.all.map(note))).flat();
    const offset = offsets.reduce((last, one) => Math.max(last, one), -1);
    return { offset, isCut: offsets.some((one) => one < mirroredTo) };
  }

  private recordsOf(settled: Settled): OutgoingRecord[] {
    const { delivery, markKeys, isShared } = settled.lease;
    const state = () => encodeState(delivery.key, progressOf(settled));
    if (settled.result?.status === 'pending') return [state()];
    const records = this.deps.tasks.attempt('use the index of waiting deliveries', () => this.bequest(settled)) ?? [];
    if (isShared) records.push(state());
    // The body goes first: marks without a body are harmless, and a body without its marks would start again.
    for (const key of [bodyKeyOf(delivery.key), ...(isShared ? [] : markKeys)]) records.push({ key, value: null });
    return records;
  }

  /** Passes the time that a message lost before it was given up to the next of its key, or each would take as long again. */
  private bequest({ lease: { row }, result }: Settled): OutgoingRecord[] {
    const { queries, deadlines, clock } = this.deps;
    const spentMs = result?.status === 'dead' ? result.progress.spentMs : undefined;
    const next = spentMs ? queries.nextInOrder(row) : undefined;
    // One of the same batch has lost the same time itself.
    if (!next || !spentMs || this.taken.has(next.id)) return [];
    const target = targetAt(next.endpoint, next.tenant, next.url);
    const progress = parseProgress(next.progress);
    const inherited = deadlines.inheritedMs({ target, eventType: next.eventType, progress }, spentMs);
    return inherited > 0 ? [encodeState(next.key, { ...progress, spentMs: inherited, setAt: clock.now() })] : [];
  }
}

const progressOf = ({ lease, result }: Settled): Progress =>
  result?.status === 'pending' ? result.progress : { ...(result ?? lease).progress, end: 'settled' };
/** One that was behind its key is set again when it takes over. */
const dueSince = ({ dueAt, setAt = dueAt }: Progress) => Math.max(dueAt, setAt);
const orderingKeyOf = ({ endpoint, scope }: Row) => (scope === null ? undefined : `${endpoint}\n${scope}`);

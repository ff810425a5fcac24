import { Alarm, Push } from '@hookstream/delivery';
import type { Backlog, Backlogs, ConsumerDeps, Report, RowLease } from '@hookstream/delivery';
import { Cache, KIB, MIB, MINUTE_MS, SECOND_MS, Shares } from '@hookstream/model';
import type { LeaseRef, OwnersAnswer, PullAsk, Verdict } from '@hookstream/model';

const MAX_ANSWER_BYTES = 4 * MIB;
const MAX_LEASED_BYTES = 128 * MIB;
const REMEMBERED_VERDICTS = 20_000;
/** What a lease holds in memory besides its payload. */
const LEASE_BYTES = 2 * KIB;
/** A puller may stay away for a fifth of the retry span, within these bounds, before that is a failure. */
const PATIENCE_MS = { least: 5 * SECOND_MS, most: 5 * MINUTE_MS };
/** On a broker a receive can be lost with its owner, and its puller finds that out only after the whole wait. */
const LOST_RECEIVE_MS = MINUTE_MS;
const MISS_GAP_MS = { least: SECOND_MS, most: 30 * SECOND_MS };

const OUTCOMES = {
  ack: { kind: 'answered', statusCode: 200, response: '' },
  nack: { kind: 'failed', cause: 'protocol', error: 'The puller answered with a nack' },
  lapsed: { kind: 'failed', cause: 'timeout', error: 'The lease ran out with no ack' },
} as const;

/** What all of a worker's pull subscriptions share. */
export function sharedBy(deps: ConsumerDeps) {
  const error = 'The node that took the receive could not make the request';
  return {
    /** The bytes of the leases that pullers hold. */
    leased: new Shares(MAX_LEASED_BYTES),
    /** What became of the latest of them, by which a repeated ack is told from a stale one. */
    verdicts: new Cache<Settlement | undefined>(REMEMBERED_VERDICTS),
    /** Filters and transforms as a push does, and then fails. */
    dryPush: new Push({
      ...deps,
      send: () => Promise.resolve({ kind: 'failed', cause: 'local', error, durationMs: 0 }),
    }),
  };
}

export type PullDeps = ConsumerDeps & ReturnType<typeof sharedBy>;
export type Owner = Pick<Backlogs, 'partition' | 'adopt'>;
type Receive = Extract<PullAsk, { call: 'receive' }>;

/** What the leases of one receive share. */
interface Grant {
  backlog: Backlog;
  at: number;
  endsAt: number;
  retryRound: number | undefined;
  /** Those that are out, by their deliveries' keys, and how to stop the timer that ends them. An earlier owner's has none. */
  out?: { leases: Map<string, RowLease>; cancel: () => void };
}

/** What the leases of one ack or nack share. */
interface Settlement {
  verdict: Verdict;
  written?: Promise<unknown>;
}

/**
 * One pull subscription at its owner. Receives wait in line, and each is answered with what the backlog leases. An ack, a
 * nack or the end of the lease settles each one as an attempt. While something is due and no puller comes, the backlog is
 * told so again and again, which to its gate and its deadlines is an outage.
 */
export class PullQueue {
  /** Two for a moment, when the subscription has moved to another tenant. */
  private readonly backlogs = new Set<Backlog>();
  private readonly waiting = new Map<
    string,
    Receive & { answer: (answer: OwnersAnswer) => void; cancel: () => void }
  >();
  /** By the key of each delivery that is out. */
  private readonly out = new Map<string, Grant>();
  private readonly absence: Alarm;
  private seenAt: number;
  private dueSince = 0;
  private missedAt = -Infinity;

  constructor(
    private readonly deps: PullDeps,
    private readonly owner: Owner,
    private readonly id: string,
  ) {
    this.absence = new Alarm(deps, () => this.watchAbsence());
    this.seenAt = deps.clock.elapsed();
  }

  /** For how long no puller has waited, or held a lease. */
  get idleMs(): number {
    return this.waiting.size + this.out.size > 0 ? 0 : this.deps.clock.elapsed() - this.seenAt;
  }

  offer(backlog: Backlog): void {
    if (this.backlogs.size === 0) this.dueSince = this.deps.clock.elapsed();
    this.backlogs.add(backlog);
    this.absence.set(MISS_GAP_MS.least);
    this.serve();
  }

  forget(backlog: Backlog): void {
    this.backlogs.delete(backlog);
  }

  receive(ask: Receive): Promise<OwnersAnswer> {
    return new Promise((answer) => {
      const cancel = this.deps.clock.after(ask.waitMs, () => this.answer(ask.id));
      this.waiting.set(ask.id, { ...ask, answer, cancel });
      this.serve();
    });
  }

  answer(id: string, grant?: Grant): void {
    const waiter = this.waiting.get(id);
    if (!waiter) return;
    this.waiting.delete(id);
    this.seenAt = this.deps.clock.elapsed();
    waiter.cancel();
    const { at = 0, endsAt = 0, out } = grant ?? {};
    const bodies = [...(out?.leases.values() ?? [])];
    const leases = bodies.map(({ delivery: { key }, progress, offset }) => {
      return { key, attempt: progress.attempts + 1, at, endsAt, offset: offset ?? -1 };
    });
    waiter.answer({ call: 'answer', id, leases, bodies });
  }

  endWaits(): void {
    for (const id of this.waiting.keys()) this.answer(id);
  }

  /** Resolves once the log has what came of them, with the places of those that were over already. */
  async settle(refs: readonly LeaseRef[], verdict: Verdict): Promise<number[]> {
    const { verdicts, clock } = this.deps;
    const own: Settlement = { verdict };
    const [ended, stale, awaited] = [new Map<Grant, RowLease[]>(), [] as number[], new Set<Settlement>()];
    this.seenAt = clock.elapsed();
    refs.forEach((ref, place) => {
      const known = verdicts.get(`${ref.key} ${ref.endsAt}`, () => {
        const [grant, lease] = this.find(ref) ?? this.adopt(ref, verdict) ?? [];
        if (grant && lease && !ended.get(grant)?.push(lease)) ended.set(grant, [lease]);
        return lease && own;
      });
      if (known?.verdict === verdict) awaited.add(known);
      else stale.push(place);
    });
    own.written = Promise.all([...ended].map(([grant, leases]) => this.end(grant, leases, verdict)));
    await Promise.all([...awaited].flatMap(({ written }) => written ?? []));
    return stale;
  }

  /** Its leases stay out. They are published when the partition is handed over, and the next owner adopts them. */
  stop(): void {
    this.absence.stop();
    for (const { cancel } of this.waiting.values()) cancel();
    for (const grant of this.out.values()) {
      const leases = [...(grant.out?.leases.values() ?? [])];
      // The gate outlives this claim, and would count them against `maxConcurrency` if the partition came back.
      for (const lease of leases) lease.leave?.(true);
      this.release(grant, leases);
    }
  }

  private serve(): void {
    for (const backlog of this.backlogs) {
      for (const ask of this.waiting.values()) {
        const grant = this.grant(backlog, ask);
        if (!grant) break;
        this.answer(ask.id, grant);
      }
    }
  }

  private grant(backlog: Backlog, { max, leaseMs }: Receive): Grant | undefined {
    const { leased, registry, clock } = this.deps;
    const holder = backlog.key.tenant ?? this.id;
    let bytes = 0;
    const taken = backlog.lease(max, leaseMs, (_url, sizeOf) => {
      bytes += sizeOf() + LEASE_BYTES;
      return bytes <= MAX_ANSWER_BYTES + max * LEASE_BYTES && leased.fits(holder, bytes);
    });
    const [at, retryRound] = [clock.now(), registry.subscriptions.get(this.id)?.retryRound];
    const grant: Grant = { backlog, at, endsAt: at + leaseMs, retryRound };
    const leases = new Map<string, RowLease>();
    for (const lease of taken) {
      const { delivery, payload, progress } = lease;
      // It ran out between two owners, and that has yet to be counted.
      if (progress.pulled) void this.end({ backlog, retryRound, ...progress.pulled }, [lease], 'lapsed');
      else {
        lease.endsAt = grant.endsAt;
        leased.take(holder, payload.length + LEASE_BYTES, Infinity);
        leases.set(delivery.key, lease);
        this.out.set(delivery.key, grant);
      }
    }
    if (leases.size === 0) return undefined;
    grant.out = { leases, cancel: clock.after(leaseMs, () => void this.end(grant, [...leases.values()], 'lapsed')) };
    return grant;
  }

  private find({ key, endsAt }: LeaseRef): [Grant, RowLease] | undefined {
    const grant = this.out.get(key);
    const lease = grant?.endsAt === endsAt && grant.out?.leases.get(key);
    return lease ? [grant, lease] : undefined;
  }

  /** An earlier owner gave the lease. */
  private adopt(ref: LeaseRef, verdict: Verdict): [Grant, RowLease] | undefined {
    const held = verdict === 'ack' || verdict === 'nack' ? this.owner.adopt(this.id, ref) : undefined;
    const retryRound = this.deps.registry.subscriptions.get(this.id)?.retryRound;
    return held && [{ backlog: held.backlog, at: ref.at, endsAt: ref.endsAt, retryRound }, held.lease];
  }

  private release({ backlog, out }: Grant, leases: readonly RowLease[]): void {
    for (const { delivery, payload } of leases) {
      if (!out?.leases.delete(delivery.key)) continue;
      this.out.delete(delivery.key);
      this.deps.leased.giveBack(backlog.key.tenant ?? this.id, payload.length + LEASE_BYTES);
    }
    if (out?.leases.size === 0) out.cancel();
  }

  /** Resolves once the log and the mirror have what came of them. */
  private end(grant: Grant, leases: readonly RowLease[], verdict: Verdict | 'lapsed'): Promise<void> {
    const { dryPush, tasks, clock } = this.deps;
    const { backlog, at, retryRound } = grant;
    this.release(grant, leases);
    const each = (reportOf: (lease: RowLease) => Report) => leases.map((lease) => ({ lease, report: reportOf(lease) }));
    return new Promise((onFree) => {
      const settle = (reports: ReturnType<typeof each>) => backlog.settle(reports, onFree);
      if (verdict === 'unsent') return settle(each(({ progress }) => ({ status: 'pending', progress })));
      // Running it here too finds the cause, so that no call has to carry words that may quote the payload.
      if (verdict === 'unmade')
        return tasks.run(Promise.all(leases.map((one) => dryPush.send([one]))).then((all) => settle(all.flat())));
      const answer = { outcome: { durationMs: Math.max(0, clock.now() - at), ...OUTCOMES[verdict] }, at, retryRound };
      settle(each(() => answer));
    });
  }

  private watchAbsence(): void {
    const { deadlines, registry, log, clock } = this.deps;
    // One that deletes itself when its puller has gone is not failing.
    if (this.backlogs.size === 0 || registry.subscriptions.get(this.id)?.deleteAfterIdleMs !== undefined) return;
    const fifthMs = deadlines.leftMs(this.id, '') / 5;
    const within = ({ least, most }: typeof PATIENCE_MS) => Math.min(most, Math.max(least, fifthMs));
    const now = clock.elapsed();
    const since = Math.max(now - this.idleMs, this.dueSince);
    const isFirst = this.missedAt < since;
    const patienceMs = Math.max(within(PATIENCE_MS), log.shared ? LOST_RECEIVE_MS : 0);
    const nextAt = isFirst ? since + patienceMs : this.missedAt + within(MISS_GAP_MS);
    if (now < nextAt) return this.absence.set(nextAt - now);
    // The outage began when the waiting did.
    this.missedAt = isFirst ? since : now;
    for (const backlog of this.backlogs) backlog.miss(now - this.missedAt);
    this.absence.set();
  }
}

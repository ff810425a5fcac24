import type { IndexFile } from '@hookstream/log';
import type { Delivery, TenantReport } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';
import type { MirrorQueries } from '../mirror/queries.js';

/** About how long a delivery takes from its acknowledgement to the mirror. */
const MIRRORED_AFTER_MS = 50;
/** What does not fit one heartbeat goes with the next. */
const MAX_REPORTS = 2000;

const WHAT = 'count the waiting deliveries';

type Count = { tenant: string; partition: number; count: number };

/**
 * Holds each tenant to its `limits.waiting`. What waits is the sum over the partitions of `pending`: this worker's as its
 * mirror has them, and the others as their owners last reported. An owner reports only the counts that the heartbeats
 * have wrong, so a quiet cluster sends none, and a partition that moves is never counted twice.
 */
export class WaitingLimits {
  /** By tenant, and then by partition. */
  private readonly reported = new Map<string, Map<number, number>>();
  /** Parked by this node, and perhaps not yet in a mirror. */
  private readonly underWay = new Map<string, number>();
  private readonly sql;
  private readonly stops: (() => void)[];
  private readonly runs = new Map<string, number>();

  constructor(
    private readonly deps: Pick<WorkerDeps, 'registry' | 'clock' | 'tasks'> & {
      queries: MirrorQueries;
      isMirrored: (partition: number) => boolean;
    },
    db: IndexFile,
  ) {
    const { peers, tenantReports } = deps.registry;
    this.sql = {
      all: db.prepare<[], Count>('SELECT tenant, partition, count FROM counts'),
      of: db.prepare<[string], Count>('SELECT tenant, partition, count FROM counts WHERE tenant = ?'),
    };
    this.stops = [
      tenantReports.add(() => this.report()),
      peers.watch(({ id, startedAt, tenants = [] }) => {
        // A node that has just started has heard nothing, so this one's counts go out again.
        if (this.runs.get(id) !== startedAt) for (const counts of this.reported.values()) this.dropOwn(counts);
        this.runs.set(id, startedAt);
        for (const report of tenants) this.hear(report);
      }),
    ];
  }

  /** Takes a place for a delivery that is to wait, and returns what to call once it is written. Nothing, if there is none. */
  reserve({ key, message: { tenant } }: Delivery): (() => void) | undefined {
    const { registry, clock, queries, tasks } = this.deps;
    const limit = tenant === undefined ? undefined : registry.tenants.get(tenant)?.limits?.waiting;
    if (tenant === undefined || limit === undefined) return () => undefined;
    // One that is routed again after a crash may have its place already.
    if (this.waitingOf(tenant) >= limit) return tasks.attempt(WHAT, () => queries.row(key)) && (() => undefined);
    const add = (count: number) => {
      const sum = (this.underWay.get(tenant) ?? 0) + count;
      if (sum > 0) this.underWay.set(tenant, sum);
      else this.underWay.delete(tenant);
    };
    add(1);
    return () => void clock.after(MIRRORED_AFTER_MS, () => add(-1));
  }

  stop(): void {
    for (const stop of this.stops) stop();
  }

  private waitingOf(tenant: string): number {
    let sum = this.underWay.get(tenant) ?? 0;
    for (const [partition, count] of this.reported.get(tenant) ?? [])
      if (!this.deps.isMirrored(partition)) sum += count;
    return (this.own(() => this.sql.of.all(tenant)) ?? []).reduce((all, { count }) => all + count, sum);
  }

  private own(read: () => Count[]): Count[] | undefined {
    const counts = this.deps.tasks.attempt(WHAT, read);
    return counts?.filter(({ partition }) => this.deps.isMirrored(partition));
  }

  private hear({ tenant, partition, waiting }: TenantReport): void {
    if (partition === undefined) return;
    const counts = this.reported.get(tenant) ?? new Map<number, number>();
    if (waiting) this.reported.set(tenant, counts.set(partition, waiting));
    else if (counts.delete(partition) && counts.size === 0) this.reported.delete(tenant);
  }

  private dropOwn(counts: Map<number, number>): void {
    // No count is negative, so each differs from the truth until it has been heard again.
    for (const partition of counts.keys()) if (this.deps.isMirrored(partition)) counts.set(partition, -1);
  }

  private report(): TenantReport[] {
    const { registry, isMirrored } = this.deps;
    const own = this.own(() => this.sql.all.all());
    if (!own) return [];
    const limited = own.filter(({ tenant }) => registry.tenants.get(tenant)?.limits?.waiting !== undefined);
    const present = new Set(limited.map(({ tenant, partition }) => `${partition} ${tenant}`));
    const reports = limited
      .filter(({ tenant, partition, count }) => this.reported.get(tenant)?.get(partition) !== count)
      .map(({ tenant, partition, count }) => ({ tenant, partition, waiting: count }));
    for (const [tenant, counts] of this.reported) {
      for (const partition of counts.keys())
        if (isMirrored(partition) && !present.has(`${partition} ${tenant}`))
          reports.push({ tenant, partition, waiting: 0 });
    }
    return reports.slice(0, MAX_REPORTS);
  }
}

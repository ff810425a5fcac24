import type { IndexFile } from '@hookstream/log';
import { SECOND_MS, type TenantReport } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';
import { HoldReason } from '../scheduler/mirror-schema.js';

const COUNT_EVERY_MS = SECOND_MS;
/** About how long a delivery takes from its acknowledgement to the mirror. */
const MIRRORED_AFTER_MS = 50;
/** Counting is kept to a small share of the thread. */
const ROWS_PER_MS = 1000;

interface Tally {
  counted: number;
  countedAt: number;
  /** Parked by this node, and not among the counted. */
  added: number;
  /** Parked by this node, and perhaps not yet in a mirror. */
  underWay: number;
}

/**
 * Holds each tenant to its `limits.waiting`. What waits is the sum of the workers' mirrors: this one's as it is, and
 * the others' as of their last heartbeats.
 */
export class WaitingLimits {
  private readonly tallies = new Map<string, Tally>();
  private readonly countQuery;
  readonly stop: () => void;

  constructor(
    private readonly deps: Pick<WorkerDeps, 'registry' | 'clock'> & { ownedPartitions: () => number[] },
    db: IndexFile,
  ) {
    this.countQuery = db
      .prepare<[string, string], number>(
        `SELECT count(*) FROM waiting INDEXED BY waiting_by_tenant
         WHERE tenant = ? AND partition IN (SELECT value FROM json_each(?)) AND hold != ${HoldReason.Ended}`,
      )
      .pluck();
    this.stop = deps.registry.tenantReports.add(() => this.report());
  }

  /** Runs `park` and counts it, or returns nothing when the tenant has as many waiting as it may. */
  within(tenant: string | undefined, park: () => Promise<unknown>): Promise<unknown> | undefined {
    const { registry, clock } = this.deps;
    const limit = tenant === undefined ? undefined : registry.tenants.get(tenant)?.limits?.waiting;
    if (tenant === undefined || limit === undefined) return park();
    const room = registry.tenantReports.othersOf(tenant).reduce((left, { waiting = 0 }) => left - waiting, limit);
    const isFull = ({ counted, added }: Tally) => counted + added >= room;
    let tally = this.tallyOf(tenant, COUNT_EVERY_MS);
    if (isFull(tally)) tally = this.tallyOf(tenant, MIRRORED_AFTER_MS);
    if (isFull(tally)) return undefined;
    tally.added++;
    tally.underWay++;
    return park().finally(() => clock.after(MIRRORED_AFTER_MS, () => tally.underWay--));
  }

  private tallyOf(tenant: string, maxAgeMs: number): Tally {
    const now = this.deps.clock.elapsed();
    const tally = this.tallies.get(tenant) ?? { counted: 0, countedAt: -Infinity, added: 0, underWay: 0 };
    if (now - tally.countedAt < Math.max(maxAgeMs, tally.counted / ROWS_PER_MS)) return tally;
    try {
      tally.counted = this.countQuery.get(tenant, JSON.stringify(this.deps.ownedPartitions())) ?? 0;
      tally.added = tally.underWay;
    } catch {
      // The scheduler reports an index that fails. The last count stands meanwhile.
    }
    tally.countedAt = now;
    this.tallies.set(tenant, tally);
    return tally;
  }

  private report(): TenantReport[] {
    const { tenants } = this.deps.registry;
    for (const tenant of this.tallies.keys()) if (!tenants.get(tenant)) this.tallies.delete(tenant);
    return [...tenants.values()]
      .filter(({ limits }) => limits?.waiting !== undefined)
      .map(({ id }) => ({ tenant: id, waiting: this.tallyOf(id, COUNT_EVERY_MS).counted }))
      .filter(({ waiting }) => waiting > 0);
  }
}

import { isFirstRun, isSubscriptionId } from '@hookstream/model';
import type { DueWork, LeaseRef, PendingRecord, Progress } from '@hookstream/model';
import { disabledResult } from '../attempt/may-send.js';
import type { DuePlace } from '../mirror/mirror.js';
import type { Walk } from '../mirror/queries.js';
import type { Row } from '../mirror/schema.js';
import { parseProgress, standingOfRow } from '../mirror/standing.js';
import { targetAt, targetOf, type Target } from '../queue-key.js';
import { Alarm } from './alarm.js';
import { Backlog, type BacklogDeps, type BacklogOwner, type Consumer } from './backlog.js';
import type { Leases, RowLease } from './leases.js';
import { Rescan } from './rescan.js';

/** A step holds the thread, so it is kept to a few milliseconds. */
const ROWS_AT_ONCE = 500;
/** Of one tenant, in memory at a time, besides those that wait at a gate. That is more than it can have attempts for. */
const MAX_ORIGINS = 512;
const BLOCKED_RECHECK_MS = 50;

/** An operator's note says only when. What a worker brings forward says why. */
const isRetryNow = ({ hurriedAt, lastError, maxBatch }: Progress) =>
  hurriedAt !== undefined && (lastError ?? maxBatch) === undefined;

interface TenantBacklogs {
  byEndpoint: Map<string, Backlog>;
  origins: number;
  rescan: Rescan;
}

/**
 * Keeps one partition's waiting deliveries moving. One alarm marks them as due when their time comes, ends those that
 * are `Ending`, and goes through those whose standing a change in the registry may have altered. A queue has a `Backlog`
 * only while something of it is due, so what merely waits costs no memory.
 */
export class Backlogs implements BacklogOwner {
  private readonly tenants = new Map<string, TenantBacklogs>();
  private readonly alarm: Alarm;
  private readonly walks = new Map<string, Walk>();
  /** The tenant from which the scan goes on. */
  private scanFrom: string | undefined;

  constructor(
    private readonly deps: BacklogDeps,
    readonly partition: number,
    readonly leases: Leases,
    readonly consumer: Consumer,
    readonly canLease: () => boolean,
  ) {
    this.alarm = new Alarm(deps, () => this.step());
  }

  /** Anything may have changed while the partition had another owner, or none. */
  start(): void {
    this.scanFrom = '';
    this.reviewAll();
  }

  /** Has the deliveries of one endpoint or tenant, or all, looked at again. */
  reviewAll(by: Walk['by'] = 'endpoint', only?: string): void {
    this.walks.set(`${by} ${only}`, { by, only, after: [only ?? '', 0] });
    this.alarm.set();
  }

  review(row: Row): void {
    this.onDue(this.deps.mirror.review([row]));
  }

  onDue(places: readonly DuePlace[]): void {
    for (const { endpoint, tenant, url } of places) this.ensure(tenant, endpoint)?.wake(url);
    this.alarm.set();
  }

  /**
   * Takes over a lease that an earlier owner gave, unless its attempt has been settled or given out again. It holds until
   * its end, or if that owner published it, until it is counted as run out.
   */
  adopt(endpoint: string, { key, attempt, endsAt }: LeaseRef): { backlog: Backlog; lease: RowLease } | undefined {
    const row = this.deps.queries.row(key);
    if (row?.endpoint !== endpoint || this.leases.has(row.id)) return undefined;
    const progress = parseProgress(row.progress);
    const isOut = progress.pulled ? progress.pulled.endsAt === endsAt : this.deps.clock.now() < endsAt;
    if (!isOut || progress.end === 'settled' || progress.attempts !== attempt - 1) return undefined;
    const backlog = this.ensure(row.tenant, endpoint);
    backlog?.wake();
    const lease = backlog?.adopt({ row, progress });
    return backlog && lease && { backlog, lease };
  }

  /** Brings the next probe forward when a record shows that its target may have been mended. */
  onRecord(record: PendingRecord): void {
    const { gates, queries } = this.deps;
    if (record.kind === 'mark' && isRetryNow(record.progress)) {
      const row = queries.row(record.deliveryKey);
      const target = row && targetAt(row.endpoint, row.tenant, row.url);
      if (target) gates.lift(target);
      if (target) this.hurry(target, row);
    } else if (record.kind === 'body') {
      const target = targetOf(record.delivery);
      if (!gates.isBroken(target)) return;
      if (!isFirstRun(record.deliveryKey)) this.hurry(target);
      // A host that answers may be failing only the URLs that it has been asked for so far.
      else if (target.parent && record.progress.attempts === 0 && gates.of(target.parent).isAnswering)
        this.hurry(target.parent);
    }
  }

  hurry(target: Target, preferred?: Row): void {
    for (const one of target.parent ? [target, target.parent] : [target]) this.deps.gates.of(one).hurry();
    this.reconsider(target, preferred);
  }

  reconsider({ queue, url }: Target, preferred?: Row): void {
    this.tenants
      .get(queue.tenant ?? '')
      ?.byEndpoint.get(queue.endpoint)
      ?.reconsider(url, preferred);
  }

  drop(backlog: Backlog): void {
    const { tenant = '', endpoint, kind } = backlog.key;
    const own = this.tenants.get(tenant);
    backlog.stop();
    if (!own?.byEndpoint.delete(endpoint)) return;
    if (kind === 'origin') own.origins--;
    this.refill(tenant, own);
  }

  /** One for each endpoint, since a URL may hold a secret. */
  dueWork(): DueWork[] {
    const { queries, clock } = this.deps;
    const cause = 'its deliveries are due, and none is attempted';
    const found = new Map<string, DueWork>();
    const later = this.alarm.guarded(() => queries.nextLater(this.partition));
    if (later && later.dueAt <= clock.now())
      found.set(later.endpoint, { subject: later.endpoint, mark: later.dueAt, cause });
    for (const { byEndpoint } of this.tenants.values()) {
      for (const [subject, backlog] of byEndpoint)
        if (backlog.isIdleInVain()) found.set(subject, { subject, mark: backlog.leased, cause });
    }
    return [...found.values()];
  }

  stop(): void {
    this.alarm.stop();
    for (const { byEndpoint } of this.tenants.values()) for (const backlog of byEndpoint.values()) backlog.stop();
    this.tenants.clear();
  }

  private step(): void {
    const { queries, mirror, clock } = this.deps;
    const { partition } = this;
    if (!this.canLease()) return this.alarm.set(BLOCKED_RECHECK_MS);
    const comeDue = queries.comeDue(partition, clock.now(), ROWS_AT_ONCE);
    if (comeDue.length > 0) this.onDue(mirror.review(comeDue));
    const expiresAt = queries.nextExpiry(partition);
    if (expiresAt !== undefined) {
      mirror.review(queries.expired(partition, clock.now(), ROWS_AT_ONCE));
      this.alarm.set(expiresAt - clock.now());
    }
    this.scanSome();
    this.walkSome();
    this.endSome();
    const next = queries.nextLater(partition);
    if (next) this.alarm.set(next.dueAt - clock.now());
  }

  /** Finds what was due already when the partition was gained. */
  private scanSome(): void {
    for (let count = 0; this.scanFrom !== undefined && count < ROWS_AT_ONCE; count++) {
      const tenant = this.deps.queries.dueTenantFrom(this.partition, this.scanFrom);
      if (tenant === undefined) return void (this.scanFrom = undefined);
      const own = this.tenantOf(tenant);
      own.rescan.ask();
      this.refill(tenant, own);
      this.scanFrom = `${tenant}\u0001`;
    }
    if (this.scanFrom !== undefined) this.alarm.set();
  }

  /** The walks take turns, so that a long one delays no resume. */
  private walkSome(): void {
    const { queries, mirror } = this.deps;
    const [[name, walk] = []] = this.walks;
    if (name === undefined || !walk) return;
    const moved = { ...walk };
    const rows = queries.walk(this.partition, moved, ROWS_AT_ONCE);
    this.onDue(mirror.review(rows));
    this.walks.delete(name);
    if (rows.length === ROWS_AT_ONCE) this.walks.set(name, moved);
  }

  private endSome(): void {
    const { queries } = this.deps;
    const { leases } = this;
    if (!leases.hasRoomForEnding()) return;
    for (const id of queries.ending(this.partition, leases.size + ROWS_AT_ONCE)) {
      const row = leases.has(id) || !leases.hasRoomForEnding() ? undefined : queries.row(id);
      if (!row) continue;
      const { end, progress } = standingOfRow(this.deps, row);
      const lease = end && leases.take(row, progress, 0);
      if (!end) this.review(row);
      else if (lease && end === 'disabled') leases.settle([{ lease, result: disabledResult(progress) }]);
      else if (lease) leases.settle([{ lease, result: end === 'cancelled' ? { status: end, progress } : undefined }]);
    }
  }

  private tenantOf(tenant: string): TenantBacklogs {
    let own = this.tenants.get(tenant);
    if (!own) {
      const rescan = new Rescan((after) => this.deps.queries.dueEndpointAfter(this.partition, tenant, after));
      this.tenants.set(tenant, (own = { byEndpoint: new Map(), origins: 0, rescan }));
    }
    return own;
  }

  private hasRoom({ origins }: TenantBacklogs): boolean {
    return origins < MAX_ORIGINS + this.deps.registry.urls.size;
  }

  /** Nothing, when the tenant has too many. Subscriptions are in memory anyway, and do not count. */
  private ensure(tenant: string, endpoint: string): Backlog | undefined {
    const own = this.tenantOf(tenant);
    const known = own.byEndpoint.get(endpoint);
    if (known) return known;
    const isOrigin = !isSubscriptionId(endpoint);
    if (isOrigin && !this.hasRoom(own)) return void own.rescan.ask();
    const backlog = new Backlog(this.deps, this, targetAt(endpoint, tenant));
    own.byEndpoint.set(endpoint, backlog);
    if (isOrigin) own.origins++;
    // Some of its URLs may have been passed over for lack of room.
    if (own.rescan.isPending) backlog.wake();
    return backlog;
  }

  private refill(tenant: string, own: TenantBacklogs): void {
    while (own.rescan.isPending && this.hasRoom(own)) {
      const endpoint = own.rescan.next();
      if (endpoint !== undefined) this.ensure(tenant, endpoint)?.wake();
    }
    if (own.byEndpoint.size === 0) this.tenants.delete(tenant);
  }
}

import { Cache, isFromWrongClock, MINUTE_MS, type Subscription } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';
import type { SharedHealth } from '../gate/shared-health.js';

/** Times how long subscriptions with a `disableAfterMs` have failed with no success on any node. */
export class FailingSubscriptions {
  private readonly clearedAt = new Cache<{ at: number }>(10_000);

  constructor(
    private readonly deps: Pick<WorkerDeps, 'clock' | 'settings' | 'registry'>,
    private readonly records: SharedHealth,
  ) {}

  /** Takes note of an attempt, and tells whether the subscription is to be disabled. */
  record({ id, tenant, disableAfterMs, updatedAt }: Subscription, succeeded: boolean): boolean {
    const { clock, settings, registry } = this.deps;
    const limitMs = disableAfterMs ?? settings.disableAfterMs;
    if (limitMs === undefined) return false;
    const { failingSince } = this.records.of(id);
    if (succeeded && failingSince === undefined) return false;
    const cleared = this.clearedAt.get(id, () => ({ at: -Infinity }));
    if (succeeded) {
      cleared.at = clock.elapsed();
      this.set(id, failingSince, undefined);
      return false;
    }
    const now = clock.now();
    // An edit or a resume starts the count again, be it of the subscription or of its tenant.
    const edits = [updatedAt, (tenant === undefined ? undefined : registry.tenants.get(tenant)?.updatedAt) ?? 0];
    const editedAt = Math.max(0, ...edits.filter((at) => !isFromWrongClock(at, now)));
    if (failingSince !== undefined && failingSince >= editedAt && !isFromWrongClock(failingSince, now))
      return now - failingSince >= limitMs;
    // One that fails now and then must not write to the registry at each change.
    if (clock.elapsed() - cleared.at >= Math.min(MINUTE_MS, limitMs / 4)) this.set(id, failingSince, now);
    return false;
  }

  private set(id: string, from: number | undefined, to: number | undefined): void {
    this.records.change(id, (health) => (health.failingSince === from ? { ...health, failingSince: to } : health));
  }
}

import { HookstreamError } from '@hookstream/model';
import type { OperationDeps } from './deps.js';

/** How many more deliveries of a tenant may wait. `free` falls as this node parks further ones. */
export interface Room {
  limit: number;
  free(): number;
}

const NO_LIMIT: Room = { limit: Infinity, free: () => Infinity };

/** An operation waits for room, and anything else is refused. */
export class NoRoom extends HookstreamError {
  constructor(limit: number, cure = 'Try again when fewer wait.') {
    super('LIMIT_REACHED', `That would pass the ${limit} waiting deliveries of this tenant's limits.waiting. ${cure}`);
  }
}

/**
 * Holds resends, replays and backfills to each tenant's `limits.waiting`. What waits is what history knows of
 * `pending`, and what this node has begun to write since that was counted.
 */
export class WaitingRooms {
  /** Running totals for each tenant with a limit. */
  private readonly parked = new Map<string, { begun: number; ended: number }>();

  constructor(private readonly deps: Pick<OperationDeps, 'registry' | 'index'>) {}

  async of(tenant: string | undefined): Promise<Room> {
    const { registry, index } = this.deps;
    const limit = tenant === undefined ? undefined : registry.tenants.limitsOf(tenant).waiting;
    if (tenant === undefined || limit === undefined) return NO_LIMIT;
    const parked = this.parked.get(tenant) ?? { begun: 0, ended: 0 };
    this.parked.set(tenant, parked);
    const { ended } = parked;
    await index.requireCurrent(['pending']);
    const waiting = await index.call('waitingOfTenant', { tenant, hidden: undefined });
    return { limit, free: () => limit - waiting - (parked.begun - ended) };
  }

  /** Counts deliveries as waiting from now on, so that two writes cannot both take the last of the room. */
  async fill(counts: readonly (readonly [tenant: string, count: number])[], write: () => Promise<unknown>) {
    const add = (total: 'begun' | 'ended') => {
      for (const [tenant, count] of counts) {
        const parked = this.parked.get(tenant);
        if (parked) parked[total] += count;
      }
    };
    add('begun');
    await write().finally(() => add('ended'));
  }
}

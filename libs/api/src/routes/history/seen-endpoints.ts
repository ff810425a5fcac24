import type { History } from '@hookstream/history';
import { timeText, type EndpointView } from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import type { ClusterStatus } from '@hookstream/status';
import { canSee, type Caller } from '../../access/caller.js';

export interface SeenEndpointDeps {
  status: Pick<ClusterStatus, 'endpoints'>;
  history: Pick<History, 'deadLetters'>;
  registry: Pick<Registry, 'subscriptions'>;
}

/** A tenant sees no internal dead letter in the counts, and nothing that a subscription did for its last tenant. */
export async function endpointsSeenBy(caller: Caller, deps: SeenEndpointDeps): Promise<EndpointView[]> {
  const { tenant, hidden } = caller;
  if (tenant === undefined) return deps.status.endpoints();
  const letters = await deps.history.deadLetters.counts({ state: 'open', tenant, hidden });
  const own = deps.registry.subscriptions.ofTenant(tenant).map(({ id }) => id);
  const names = [...new Set([...own, ...letters.keys()])].filter((id) => id !== null);
  const endpoints = await deps.status.endpoints({ names, tenant });
  return endpoints.flatMap((endpoint) => {
    const subscription = deps.registry.subscriptions.get(endpoint.endpoint);
    if (!canSee(caller, endpoint) || hidden?.subscriptions.includes(endpoint.endpoint)) return [];
    // A deleted one is known only by its dead letters, which may all be an earlier tenant's.
    if (!subscription && !letters.has(endpoint.endpoint)) return [];
    const movedAt = subscription?.movedAt ?? 0;
    const isEarlier = (time: string | undefined) => Date.parse(time ?? '') < movedAt;
    const seen = { ...endpoint, deadLetters: letters.get(endpoint.endpoint) ?? 0 };
    if (isEarlier(seen.lastSuccessAt)) seen.lastSuccessAt = undefined;
    if (seen.failingSince && isEarlier(seen.failingSince)) seen.failingSince = timeText(movedAt);
    if (!isEarlier(seen.lastFailureAt)) return seen;
    const { failingSince, successRate, lastFailureAt, lastStatus, lastError, lastResponse, ...rest } = seen;
    return rest.state === 'failing' ? { ...rest, state: 'healthy' } : rest;
  });
}

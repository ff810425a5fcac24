import { ALL_TOPICS, type HistoryDeps, type OriginChoice } from '@hookstream/history';
import { LogError } from '@hookstream/log';
import {
  messageOf,
  SECOND_MS,
  timeText,
  within,
  type EndpointView,
  type Heartbeat,
  type ProblemView,
  type StatusView,
} from '@hookstream/model';
import { countOpenBreakers, readEndpointHealth, readOriginHealth, type EndpointChoice } from './endpoint-health.js';
import { nodeViewsOf } from './heartbeats.js';
import { lagOf } from './lag.js';
import { problemViewsOf, type NodeProblems } from './problem-views.js';

const LOG_WAIT_MS = 5 * SECOND_MS;
const TYPES_AT_ONCE = 25;

type FromLog = Pick<StatusView, 'eventTypes' | 'ordered'> & { nodes: Heartbeat[]; error?: string };
type StatusDeps = HistoryDeps & { self?: () => NodeProblems; stuck?: () => ProblemView[] };

/** The state of the whole cluster, as any admin node can tell it from the log, the registry and its own index. */
export class ClusterStatus {
  constructor(private readonly deps: StatusDeps) {}

  /** It is answered with the log away or the index failing too, since that is when it is most wanted. */
  read(): Promise<StatusView> {
    return readStatus(this.deps);
  }

  endpoints(choice?: EndpointChoice): Promise<EndpointView[]> {
    return readEndpointHealth(this.deps, choice);
  }

  origins(choice: OriginChoice): Promise<EndpointView[]> {
    return readOriginHealth(this.deps, choice);
  }
}

async function readStatus(deps: StatusDeps): Promise<StatusView> {
  const { index, log, registry, clock } = deps;
  const away = (error: string): FromLog => ({ eventTypes: [], ordered: { lag: 0, oldestWaitMs: 0 }, nodes: [], error });
  const asked = readFromLog(deps).catch((error: unknown) => away(messageOf(error)));
  const [{ error, eventTypes, ordered, nodes }] = await Promise.all([
    within(clock, LOG_WAIT_MS, asked, () => away(`no answer within ${LOG_WAIT_MS} ms`)),
    index.catchUp(ALL_TOPICS),
  ]);
  // An index that is restarting counts as one that is being rebuilt, and has nothing yet.
  const totals = index.call('totals').catch(() => ({ backlog: 0, waitingSince: undefined, deadLetters: 0 }));
  const [{ backlog, waitingSince, deadLetters }, history] = await Promise.all([totals, index.status()]);
  const now = clock.now();
  return {
    at: timeText(now),
    log: { description: log.description, reachable: error === undefined, error },
    lag: eventTypes.reduce((sum, { lag }) => sum + lag, ordered.lag),
    eventTypes,
    ordered,
    backlog,
    oldestWaitMs: Math.max(0, Math.round(now - (waitingSince ?? now))),
    openBreakers: countOpenBreakers(registry),
    deadLetters,
    nodes: nodeViewsOf(nodes),
    problems: problemViewsOf(nodes, deps.self?.(), deps.stuck?.()),
    history,
  };
}

async function readFromLog({ log, registry, clock }: HistoryDeps): Promise<FromLog> {
  await registry.sync().catch((error: unknown) => {
    // The log did answer. A registry that is gone is among the nodes' problems.
    if (!(error instanceof LogError && error.code === 'unknown_topic')) throw error;
  });
  const { topics } = registry;
  const now = clock.now();
  const [ordered] = await Promise.all([lagOf(log, topics.ordered, now), registry.peers.catchUp()]);
  const nodes = registry.peers.alive().map(({ heartbeat }) => heartbeat);
  const types = [...registry.eventTypes.values()];
  const eventTypes: FromLog['eventTypes'] = [];
  while (types.length > 0) {
    const lags = types.splice(0, TYPES_AT_ONCE).map(async (type) => {
      return {
        name: type.name,
        paused: type.paused ?? false,
        ...(await lagOf(log, registry.eventTypes.topicOf(type), now)),
      };
    });
    eventTypes.push(...(await Promise.all(lags)));
  }
  eventTypes.sort((one, other) => other.lag - one.lag || one.name.localeCompare(other.name));
  return { eventTypes, ordered, nodes };
}

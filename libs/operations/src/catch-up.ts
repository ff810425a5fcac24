import { ALL_TOPICS, type MESSAGE_TOPICS } from '@hookstream/history';
import { LogError, type Position } from '@hookstream/log';
import { HookstreamError, MINUTE_MS, SECOND_MS, sleep, within } from '@hookstream/model';
import type { OperationDeps } from './deps.js';

/** A worker commits a message within about a second, however slow its endpoints are. */
const ROUTING_WAIT_MS = 5 * SECOND_MS;
const POLL_MS = 40;
const TOPICS_AT_ONCE = 20;
/** In the place of a partition's end, until the log has told it. */
const UNKNOWN_END = Number.MAX_SAFE_INTEGER;
/** How far the nodes' clocks are taken to differ at most. */
export const CLOCK_SLACK_MS = MINUTE_MS;

type Deps = Pick<OperationDeps, 'log' | 'registry' | 'index' | 'clock'>;

interface CatchUpOptions {
  /** The parts of history that the action reads. */
  topics?: typeof MESSAGE_TOPICS | undefined;
  /** Messages accepted from this time on are not waited for. */
  until?: number | undefined;
  /** For a caller that comes back by itself. */
  looksOnce?: boolean;
}

/** All that has been accepted of these event types, or of any. */
export async function acceptedSoFar({ registry }: Deps, eventTypes?: readonly string[]): Promise<Position[]> {
  await registry.sync();
  const types = [...registry.eventTypes.values()].filter(({ name }) => eventTypes?.includes(name) ?? true);
  return [registry.topics.ordered, ...types.map((type) => registry.eventTypes.topicOf(type))].flatMap(
    ({ name: topic, partitions }) =>
      Array.from({ length: partitions }, (_, partition) => ({ topic, partition, offset: UNKNOWN_END })),
  );
}

/**
 * What every action does before it reads history. It waits until the workers have committed the messages below `ends`,
 * and then until history holds what they wrote. Routed is not enough: after a kill, a message that was not committed is
 * routed again, which would undo a cancel.
 *
 * Resolves with the ends that the workers did not reach in time.
 */
export async function catchUp(
  deps: Deps,
  ends: readonly Position[],
  { topics = ALL_TOPICS, until = Infinity, looksOnce = false }: CatchUpOptions,
): Promise<Position[]> {
  const unrouted = await awaitRouting(deps, ends, until, looksOnce);
  // A delivery leaves `pending` only once its end is in the other topics, so in this order it is always in one.
  await deps.index.requireCurrent(['pending']);
  await deps.index.requireCurrent(topics.filter((topic) => topic !== 'pending'));
  return unrouted;
}

export function notRoutedYet(what: string): HookstreamError {
  return new HookstreamError('UNAVAILABLE', `The workers have yet to route ${what}. /v1/status shows their lag.`);
}

async function awaitRouting(
  deps: Deps,
  ends: readonly Position[],
  until: number,
  looksOnce: boolean,
): Promise<Position[]> {
  const { clock } = deps;
  const byTopic = new Map<string, Position[]>();
  for (const end of ends) byTopic.set(end.topic, [...(byTopic.get(end.topic) ?? []), end]);
  let isLate = false;
  const check = async (topics: [string, Position[]][]) => {
    for (let next; !isLate && (next = topics.pop());) {
      const [topic, positions] = next;
      const left = await unreached(deps, topic, positions, until).catch((error: unknown) => {
        if (!(error instanceof LogError)) throw error;
        return error.code === 'unknown_topic' ? [] : positions;
      });
      if (left.length > 0) byTopic.set(topic, left);
      else byTopic.delete(topic);
    }
  };
  const poll = async () => {
    for (let pauseMs = POLL_MS; !isLate; pauseMs *= 1.2) {
      const topics = [...byTopic];
      await Promise.all(Array.from({ length: TOPICS_AT_ONCE }, () => check(topics)));
      if (byTopic.size === 0 || looksOnce) return;
      await sleep(clock, pauseMs);
    }
  };
  await within(clock, ROUTING_WAIT_MS, poll(), () => void (isLate = true));
  return [...byTopic.values()].flat();
}

/** An end comes down to what the log has, which after a lost tail or a failover is less than it had. */
async function unreached({ log, clock }: Deps, topic: string, ends: Position[], until: number): Promise<Position[]> {
  const pastMs = until + CLOCK_SLACK_MS;
  const lowered = ends.map(async (end) => {
    const now = pastMs < clock.now() ? await log.offsetAtTime(end, pastMs) : await log.endOffset(end);
    return { ...end, offset: Math.min(end.offset, now) };
  });
  const written = (await Promise.all(lowered)).filter(({ offset }) => offset > 0);
  if (written.length === 0) return [];
  const committed = await log.committed(topic, topic);
  const left = written
    .filter(({ partition, offset }) => (committed.get(partition) ?? 0) < offset)
    .map(async (end) => ((await log.startOffset(end)) < end.offset ? [end] : []));
  return (await Promise.all(left)).flat();
}

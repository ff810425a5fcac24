import { LogError, type Log, type TopicSpec } from '@hookstream/log';
import {
  decodeHeartbeat,
  encodeHeartbeat,
  messageOf,
  SECOND_MS,
  timeText,
  within,
  type Clock,
  type Heartbeat,
  type Logger,
  type NodeLoad,
  type NodeView,
  type Problems,
} from '@hookstream/model';
import type { Peers } from '@hookstream/registry';
import { BeatFailures } from './beat-failures.js';

const BEAT_EVERY_MS = 3 * SECOND_MS;
const SILENT_AFTER_MS = 15 * SECOND_MS;

export interface HeartbeatOptions {
  log: Pick<Log, 'append' | 'ensureTopic'>;
  peers: Pick<Peers, 'alive'>;
  problems: Problems;
  topic: TopicSpec;
  clock: Clock;
  logger: Logger;
  node: Pick<Heartbeat, 'id' | 'host' | 'version' | 'roles'>;
  load: () => NodeLoad & Pick<Heartbeat, 'sources' | 'tenants'>;
}

/** Tells the cluster that this node is alive. It bypasses the writers, whose being full is what it has to report. */
export async function startHeartbeat({ log, peers, problems, topic, clock, logger, node, load }: HeartbeatOptions) {
  const startedAt = clock.now();
  let stopped = false;
  let cancel: (() => void) | undefined;
  const others = () => peers.alive().flatMap(({ heartbeat }) => (heartbeat.id === node.id ? [] : heartbeat));
  const failures = new BeatFailures(topic.name, problems, others);
  const append = (timeMs?: number) => {
    const heartbeat = { ...node, startedAt, at: clock.now(), ...load(), problems: problems.all(), stopped };
    return log.append(topic.name, [{ ...encodeHeartbeat(heartbeat), partition: 0, timeMs }]);
  };
  const write = async () => {
    try {
      await append();
      failures.over();
    } catch (error) {
      logger.debug({ cause: messageOf(error) }, 'A heartbeat was not written');
      failures.note(error);
      const timeMs = failures.borrowedTime(error);
      if (timeMs !== undefined) await append(timeMs).catch(() => undefined);
      if (error instanceof LogError && error.code === 'unknown_topic') await log.ensureTopic(topic).catch(() => 0);
    }
  };
  const beat = async () => {
    await write();
    if (!stopped) cancel = clock.after(BEAT_EVERY_MS, () => void beat());
  };
  await within(clock, SECOND_MS, beat(), () => undefined);
  return {
    startedAt,
    stop(): Promise<void> {
      stopped = true;
      cancel?.();
      return within(clock, SECOND_MS, write(), () => undefined);
    },
  };
}

type Reading = Pick<Log, 'offsetAtTime' | 'read'>;

/** The latest heartbeat of each node that is alive. */
export async function readHeartbeats(log: Reading, topic: string, now: number): Promise<Heartbeat[]> {
  const latest = new Map<string, Heartbeat>();
  const at = { topic, partition: 0 };
  for (let offset = await log.offsetAtTime(at, now - SILENT_AFTER_MS); ;) {
    const { records, nextOffset, endOffset } = await log.read({ ...at, offset });
    for (const beat of records.map(decodeHeartbeat)) {
      // A beat that was under way may land after the node's goodbye.
      if ('id' in beat && beat.at >= (latest.get(beat.id)?.at ?? 0)) latest.set(beat.id, beat);
    }
    if (nextOffset >= endOffset || nextOffset <= offset) break;
    offset = nextOffset;
  }
  return [...latest.values()].filter(({ stopped, at }) => !stopped && at >= now - SILENT_AFTER_MS);
}

export function nodeViewsOf(heartbeats: readonly Heartbeat[]): NodeView[] {
  return heartbeats
    .map(({ stopped, sources, tenants, dataVersion, problems, startedAt, at, ...node }) => ({
      ...node,
      startedAt: timeText(startedAt),
      seenAt: timeText(at),
    }))
    .sort((one, other) => one.id.localeCompare(other.id));
}

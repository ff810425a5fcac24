import { MINUTE_MS, SECOND_MS } from '@hookstream/model';
import { LogError, type TopicSpec, type TopicState } from '../log.js';
import { COMPACTION_LAG_MS } from '../timing.js';
import { QUICK_TIMEOUT_MS } from './brokers.js';
import type { Cluster } from './cluster.js';
import { CODE, codeOf, errorOfCode, logCodeOf } from './errors.js';
import { endOffset } from './read.js';
import { retrying } from './retrying.js';
import { unchecked, type Exchange } from './wire/exchange.js';
import { createPartitions, createTopics, type TopicErrors } from './wire/requests.js';

const READY_WITHIN_MS = 15 * SECOND_MS;
/** The segment being written is never compacted. Redpanda rolls none sooner than this. */
const COMPACTED_SEGMENT_MS = 10 * MINUTE_MS;
export const SAFE_REPLICAS = 3;

export interface TopicPolicy {
  /** When false, a topic that is missing is not made. */
  createTopics?: boolean | undefined;
  /** Of the topics that it makes. By default 3, or as many as a smaller cluster has brokers. */
  replicationFactor?: number | undefined;
}

/** A topic that exists is left as it is, and needs no permission to create. */
export function ensureTopic(cluster: Cluster, spec: TopicSpec, policy: TopicPolicy): Promise<number> {
  const writable = untilWritable(cluster, spec.name, async () => {
    if (cluster.view(spec.name).errorCode !== CODE.unknownTopic) return;
    if (policy.createTopics === false)
      throw new LogError('not_made', 'it does not exist, and KAFKA_CREATE_TOPICS is false');
    // A broker that is down is not listed, and a topic made meanwhile must not get fewer replicas for good.
    const replicas =
      policy.replicationFactor ?? Math.min(SAFE_REPLICAS, Math.max(cluster.brokers.mostSeen, cluster.mostReplicas));
    const configEntries = Object.entries(topicConfigOf(spec, replicas)).map(([name, value]) => ({
      name,
      value: `${value}`,
    }));
    const topics = [{ topic: spec.name, numPartitions: spec.partitions, replicationFactor: replicas, configEntries }];
    const made = await change(cluster, createTopics({ topics, timeout: QUICK_TIMEOUT_MS }), CODE.topicExists).catch(
      (error: unknown) => {
        throw cluster.denials.named(error, { operation: 'CREATE', topic: spec.name });
      },
    );
    if (made) cluster.confirmMissing(spec.name);
  });
  return writable.catch((error: unknown) => {
    if (['not_made', 'denied'].includes(logCodeOf(error))) cluster.forgetUnseen(spec.name);
    throw error;
  });
}

export async function describeTopic(cluster: Cluster, topic: string): Promise<TopicState> {
  cluster.doubt(topic);
  const { id, partitions } = await cluster.topic(topic);
  return { id, partitions: partitions.length };
}

export async function addPartitions(cluster: Cluster, topic: string, total: number): Promise<void> {
  await cluster.topic(topic);
  const call = createPartitions({ topicPartitions: [{ topic, count: total }], timeout: QUICK_TIMEOUT_MS });
  await untilWritable(cluster, topic, async () => {
    if (cluster.view(topic).partitions.length >= total) return;
    await change(cluster, call, CODE.invalidPartitions);
    await cluster.refresh([topic]);
    if (cluster.view(topic).partitions.length < total) throw new Error(`it does not have ${total} partitions`);
  });
}

/** The settings that a topic is made with, under the brokers' names for them. */
export function topicConfigOf({ keep, maxBytes }: TopicSpec, replicas: number): Record<string, string | number> {
  const common = { 'max.message.bytes': maxBytes, 'min.insync.replicas': replicas >= SAFE_REPLICAS ? 2 : 1 };
  if ('retentionMs' in keep) return { ...common, 'cleanup.policy': 'delete', 'retention.ms': keep.retentionMs };
  return {
    ...common,
    'cleanup.policy': 'compact',
    'delete.retention.ms': keep.tombstoneMs,
    'min.compaction.lag.ms': COMPACTION_LAG_MS,
    'segment.ms': COMPACTED_SEGMENT_MS,
  };
}

/** False when someone else got there first, which a broker says with the code `doneAlready`. */
async function change(cluster: Cluster, call: Exchange<TopicErrors>, doneAlready: number): Promise<boolean> {
  const { brokers } = cluster;
  const controller = brokers.addressOf(cluster.controllerId) ?? (await brokers.firstToAnswer(brokers.listed));
  const { topicErrors } = await brokers.held.send(controller, unchecked(call), 2 * QUICK_TIMEOUT_MS);
  for (const { errorCode, errorMessage } of topicErrors) {
    if (errorCode !== 0 && errorCode !== doneAlready) throw errorOfCode(errorCode, errorMessage);
  }
  return topicErrors.every(({ errorCode }) => errorCode === 0);
}

/** The controller answers before the leaders know of a change, so each leader is asked. Resolves with their count. */
function untilWritable(cluster: Cluster, topic: string, prepare: () => Promise<void>): Promise<number> {
  async function attempt(): Promise<number> {
    cluster.view(topic);
    await cluster.refresh([topic]);
    await prepare();
    const { partitions } = await cluster.topic(topic);
    await Promise.all(partitions.map((_, partition) => endOffset(cluster, { topic, partition })));
    return partitions.length;
  }
  return retrying(READY_WITHIN_MS, attempt, (error) => codeOf(error) === CODE.unknownTopic);
}

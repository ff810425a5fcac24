import { messageOf, SECOND_MS, sleep, StartError, systemClock } from '@hookstream/model';
import type { Follower, GroupMember, GroupOptions, Loss, NewRecord, Partition, Position, TopicSpec } from './types.js';
import { COMMIT_EVERY_MS } from './timing.js';
import { KafkaAdmin } from './admin.js';
import { append } from './produce/append.js';
import { Cluster } from './cluster.js';
import { CompactedTails } from './fetch/compacted-tails.js';
import { nameOf, parseAddress, type ConnectionOptions } from './connection/connection-options.js';
import type { CursorHandler } from './fetch/cursor.js';
import { checkForCut } from './fetch/cuts.js';
import { EndOffsets } from './fetch/end-offsets.js';
import { logCodeOf, toLogError } from './errors.js';
import { Fetcher } from './fetch/fetcher.js';
import { bootstrap } from './connection/bootstrap.js';
import { KafkaFollower } from './fetch/follower.js';
import { Coordinator } from './group/coordinator.js';
import { KafkaMember } from './group/member.js';
import type { Use } from './permissions.js';
import { offsetAtTime, read, startOffset } from './fetch/read.js';
import { retrying } from './retrying.js';
import { ProduceBatcher } from './produce/produce-batcher.js';
import { deleteGroup, deleteTopic } from './topics/deletion.js';
import type { TopicPolicy } from './topics/topic-creation.js';
import { addPartitions, describeTopic, ensureTopic } from './topics/topics.js';
import { compressorFor, type Compression } from './wire/compressors.js';

/** A join may need a socket of its own, and hundreds opened at once overflow a broker's backlog. */
const JOIN_SPACING_MS = 3;
/** Each group commits by a request of its own, so a node with many of them commits less often. */
const COMMIT_SPACING_MS = 5;
/** A new cluster makes the topic that holds commits when it is first asked for one. */
const FIND_COMMITS_MS = 10 * SECOND_MS;

export interface KafkaOptions extends ConnectionOptions, TopicPolicy {
  brokers: readonly string[];
  /** Stays the same across restarts, so that a node gets back the partitions that it has an index of. */
  nodeId: string;
  /** The addresses now lead to another cluster, where the offsets that the caller holds mean nothing. */
  onOtherCluster?: () => void;
  /** For writing. Every codec is read. */
  compression?: Compression | undefined;
}

export type KafkaClient = Awaited<ReturnType<typeof connectKafka>>;

/** A client of Kafka or Redpanda. Each failure is a `LogError` that names its resource. Throws a `StartError` when no broker can be used. */
export async function connectKafka(options: KafkaOptions) {
  const seeds = options.brokers.map(parseAddress);
  if (seeds.length === 0) throw new StartError('KAFKA_BROKERS names no broker. Write it as host:port,host:port.');
  const compressor = await compressorFor(options.compression ?? 'none').catch((cause: unknown) => {
    throw new StartError(`Cannot load ${options.compression} (${messageOf(cause)}). Choose another KAFKA_COMPRESSION.`);
  });
  const cluster = new Cluster(options, seeds);
  await bootstrap(cluster, seeds).catch((error: unknown) => {
    cluster.close();
    throw error;
  });

  cluster.events.on('replaced', () => options.onOtherCluster?.());

  const writing = { cluster, compressor, batcher: new ProduceBatcher(cluster.brokers.writes) };
  const write = (topic: string, records: readonly NewRecord[]) =>
    named(`write to topic ${topic}`, { operation: 'WRITE', topic }, append(writing, topic, records));
  const tails = new CompactedTails(write);
  const ends = new EndOffsets(cluster);
  // All groups share one fetcher, so that an event type costs no socket and no poll of its own.
  const fetcher = new Fetcher(cluster, tails);
  const members = new Set<KafkaMember>();
  const commitEveryMs = () => Math.min(SECOND_MS, Math.max(COMMIT_EVERY_MS, members.size * COMMIT_SPACING_MS));
  const memberContext = {
    cluster,
    fetcher,
    nodeId: options.nodeId,
    joinTurn: spacedBy(JOIN_SPACING_MS),
    commitEveryMs,
  };
  const followers = new Map<Follower, Fetcher>();
  const coordinators = new Map<string, Coordinator>();
  let closed: Promise<void> | undefined;

  async function committed(group: string, topic: string): Promise<Map<number, number>> {
    const coordinator = coordinators.get(group) ?? new Coordinator(cluster, group);
    coordinators.set(group, coordinator);
    try {
      const positions = await retrying(FIND_COMMITS_MS, () => coordinator.committed(topic));
      return new Map([...positions].map(([partition, { offset }]) => [partition, offset]));
    } catch (error) {
      if (logCodeOf(error) === 'unknown_topic') return new Map();
      throw error;
    }
  }

  function named<T>(action: string, use: Use, work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => Promise.reject(toLogError(cluster.denials.named(error, use), action)));
  }

  function reading<T>({ topic }: Partition, work: Promise<T>): Promise<T> {
    return named(`read topic ${topic}`, { operation: 'READ', topic }, work);
  }

  async function close(): Promise<void> {
    fetcher.stop();
    await Promise.all([...[...followers.keys()].map((one) => one.stop()), ...[...members].map((one) => one.abandon())]);
    cluster.close();
  }

  return {
    addresses: seeds.map(nameOf),
    clusterId: cluster.id,
    admin: new KafkaAdmin(cluster, options),

    ensureTopic(spec: TopicSpec) {
      const topic = spec.name;
      const ensured = ensureTopic(cluster, spec, options).then((partitions) => {
        ends.own(topic);
        if ('tombstoneMs' in spec.keep) tails.own(topic);
        return partitions;
      });
      return named(`set up topic ${topic}`, { operation: 'DESCRIBE', topic }, ensured);
    },
    describeTopic: (topic: string) =>
      named(`describe topic ${topic}`, { operation: 'DESCRIBE', topic }, describeTopic(cluster, topic)),
    addPartitions: (topic: string, total: number) =>
      named(`add partitions to topic ${topic}`, { operation: 'ALTER', topic }, addPartitions(cluster, topic, total)),
    deleteTopic: (topic: string) => failingAs(`delete topic ${topic}`, deleteTopic(cluster, topic, options)),
    deleteGroup: (group: string) => failingAs(`delete group ${group}`, deleteGroup(cluster, group)),
    append: write,

    consume(groupOptions: GroupOptions): GroupMember {
      if (closed) return { isJoined: () => false, stop: () => Promise.resolve() };
      const member: KafkaMember = new KafkaMember(memberContext, groupOptions, () => members.delete(member));
      members.add(member);
      return member;
    },
    committed: (group: string, topic: string) =>
      named(`read the offsets of group ${group}`, { operation: 'READ', topic, group }, committed(group, topic)),

    read: (from: Position, maxBytes?: number) => reading(from, read(cluster, tails, from, maxBytes)),
    follow(onBatch: CursorHandler['onBatch']): Follower {
      const own = new Fetcher(cluster, tails);
      const follower: Follower = new KafkaFollower(own, { onBatch }, () => followers.delete(follower));
      followers.set(follower, own);
      if (closed) void follower.stop();
      return follower;
    },

    onLoss: (listener: (loss: Loss) => void) => void cluster.events.on('loss', listener),
    readFailure: () => [fetcher, ...followers.values()].map((one) => one.failure()).find(Boolean),
    quota: () => cluster.brokers.quota.describe(),

    async findCut(at: Position) {
      const { topic, partition, offset } = at;
      const { cutAt } = await reading(at, checkForCut(cluster, at));
      // At 0, the position is more likely that of an earlier topic.
      if (cutAt)
        cluster.events.emit('loss', { cause: 'cut', topic, partition, offset: cutAt, records: offset - cutAt });
      return cutAt;
    },
    startOffset: (at: Partition) => reading(at, startOffset(cluster, at)),
    endOffset: (at: Partition) => reading(at, ends.of(at)),
    offsetAtTime: (at: Partition, timeMs: number) => reading(at, offsetAtTime(cluster, at, timeMs)),

    close: () => (closed ??= close()),
  };
}

function failingAs<T>(action: string, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => Promise.reject(toLogError(error, action)));
}

function spacedBy(spacingMs: number): () => Promise<void> {
  let nextAt = 0;
  return () => {
    const waitMs = Math.max(0, nextAt - performance.now());
    nextAt = performance.now() + waitMs + spacingMs;
    return sleep(systemClock, waitMs);
  };
}

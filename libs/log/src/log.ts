import type {
  Batch,
  Follower,
  GroupMember,
  GroupOptions,
  Loss,
  NewRecord,
  Partition,
  Position,
  TopicSpec,
  TopicState,
} from '@hookstream/kafka/types';

export * from '@hookstream/kafka/types';
export { LogError, type LogErrorCode } from '@hookstream/model';

/** The one thing that Hookstream stores anything in. Kafka and the embedded log both keep this contract. */
export interface Log {
  /** For people: `Kafka at a:9092` or `the embedded log in .hookstream/log.db`. */
  readonly description: string;
  /** Tells this cluster or file from every other, so that an index built from another one is noticed. */
  readonly identity: string;
  /** Whether other processes may use it too. */
  readonly shared: boolean;

  /**
   * Makes the topic unless it exists, and resolves with its real partition count once it can be written. From then on,
   * every reader of a compacted topic gets to its end, for which the log may append a tombstone of a spare key.
   */
  ensureTopic(spec: TopicSpec): Promise<number>;
  /** Makes nothing, and rejects with `unknown_topic` when there is none. */
  describeTopic(topic: string): Promise<TopicState>;
  /** Raises a topic's partition count. Running groups pick the new partitions up within seconds. */
  addPartitions(topic: string, total: number): Promise<void>;
  /** Drops a topic with its records and commits, if it exists. Rejects with `denied` where topics may not be deleted. */
  deleteTopic(topic: string): Promise<void>;
  /** Forgets a group whose members have left or are leaving. */
  deleteGroup(group: string): Promise<void>;

  /**
   * One write, with no retry and no batching: `Writer` adds both. Resolves with each record's offset once all are
   * acknowledged. After a rejection any of the records may still be in the log, or reach it later.
   */
  append(topic: string, records: readonly NewRecord[]): Promise<number[]>;
  /** Why the log as a whole has lately failed to write, as on a full disk. Absent on a log whose topics fail apart. */
  writeFailure?(): string | undefined;

  /** Joins a group, and stays in it through every failure until stopped. A new group starts at `start`. */
  consume(options: GroupOptions): GroupMember;
  /** The next offset that the group will read, by partition. Partitions with no commit are absent. */
  committed(group: string, topic: string): Promise<Map<number, number>>;

  /**
   * Reads what is there now, with no group. An offset below the partition's start reads from the start. In someone
   * else's compacted topic, `nextOffset` may stay short of the end for good: `readUntil` allows for that.
   */
  read(from: Position, maxBytes?: number): Promise<Batch>;
  /** Tails any number of partitions with no group, through every failure until stopped. After a cut, it goes on there. */
  follow(onBatch: (batch: Batch) => void | Promise<void>): Follower;
  /** Tells of the records that any reader finds missing. Several may find the same. */
  onLoss(listener: (loss: Loss) => void): void;
  /** Why a broker has lately not answered the fetches of a group or a follower. */
  readFailure?(): string | undefined;
  /** Names a quota that the brokers have lately made this client wait for. Reads wait, and do not fail. */
  quota?(): string | undefined;

  /**
   * The offset from which the log has lost what was read up to a position, or nothing if it is whole. Followers and
   * groups ask by themselves: this is for one who keeps a position and goes on from it with `read`.
   */
  findCut(at: Position): Promise<number | undefined>;
  /** The oldest offset still kept. */
  startOffset(at: Partition): Promise<number>;
  /** The offset after the last acknowledged record. */
  endOffset(at: Partition): Promise<number>;
  /** The first offset written at or after a time, or the end. */
  offsetAtTime(at: Partition, timeMs: number): Promise<number>;

  close(): Promise<void>;
}

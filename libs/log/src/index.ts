export * from './log.js';
export * from './read-until.js';
export * from './writer.js';
export * from './index-file.js';
export * from './background-tasks.js';
export * from './sqlite/sqlite-log.js';
export { stopSyncing } from './unsynced.js';
export * from './kafka-log.js';
export { COMPACTION_LAG_MS } from '@hookstream/kafka/timing';
export {
  UNDECODABLE_HEADER,
  type KafkaAdmin,
  type TopicLayout,
  type Login,
  type TokenSource,
  type Permission,
  onRedpanda,
  SAFE_REPLICAS,
  segmentMsOf,
  tieredStorageFallbacks,
  topicConfigOf,
  type TopicConfig,
} from '@hookstream/kafka';

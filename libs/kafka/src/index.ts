export * from './client.js';
export { UNDECODABLE_HEADER } from './wire/record-batch.js';
export type { KafkaAdmin, TopicLayout } from './admin.js';
export type { Login, TokenSource } from './connection/login.js';
export type { Permission } from './permissions.js';
export {
  onRedpanda,
  SAFE_REPLICAS,
  segmentMsOf,
  tieredStorageFallbacks,
  topicConfigOf,
  type TopicConfig,
} from './topics/topic-config.js';
export { ByteReader, ByteWriter } from './wire/bytes.js';
export { parseAddress } from './connection/connection-options.js';

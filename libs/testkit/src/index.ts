export * from './receiver.js';
export * from './brokers/kafka-cluster.js';
export {
  canStartKafka,
  classPathOf,
  KAFKA_VERSION,
  kafkaClassPath,
  kafkaToolsClassPath,
} from './brokers/kafka-jars.js';
export type { KafkaNode } from './brokers/kafka-node.js';
export { isOnRedpanda, testBrokers, testLogKinds, type LogKind } from './brokers/shared-broker.js';
export { freePort, SCRATCH_VARIABLE, tempDir, uniquePrefix } from './scratch.js';
export * from './until.js';
export * from './fuzz.js';
export * from './certificates.js';
export { API, gate, int32, startProxy } from './brokers/proxy.js';
export { limitReading, loginLimit } from './brokers/limits.js';
export { startStandIn, type StandIn } from './brokers/stand-in/stand-in.js';
export {
  chooseClickHouse,
  startClickHouse,
  testStoreKinds,
  type StoreKind,
  type TestClickHouse,
} from './clickhouse/index.js';

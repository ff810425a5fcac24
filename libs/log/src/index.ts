export * from './log.js';
export * from './writer.js';
export * from './index-file.js';
export * from './sqlite/sqlite-log.js';
export * from './kafka/kafka-log.js';
export { UNDECODABLE_HEADER } from './kafka/wire/record-batch.js';

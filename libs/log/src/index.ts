export * from './log.js';
export * from './writer.js';

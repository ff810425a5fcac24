export * from './log.js';
export * from './writer.js';
export * from './index-file.js';
export * from './sqlite/sqlite-log.js';

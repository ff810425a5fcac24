export * from './common.js';
export * from './dead-letters.js';
export * from './keys.js';
export * from './messages.js';
export * from './operations.js';
export * from './send.js';
export * from './status.js';
export * from './validate.js';

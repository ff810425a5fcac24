export * from './common.js';
export * from './keys.js';
export * from './send.js';
export * from './validate.js';

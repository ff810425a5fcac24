export * from './common.js';
export * from './send.js';
export * from './validate.js';

export { Deduplicator } from './deduplicator.js';
export { Repeats } from './repeats.js';
export { SEEN_IDS_SCHEMA } from './seen-ids.js';

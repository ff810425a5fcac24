export { conditionOf } from './condition.js';
export { inboundMessage } from './inbound/message.js';
export { Sources } from './sources.js';
export { Readers } from './topics/readers.js';
export type { Samples } from './topics/samples.js';

export * from './intake.js';
export { toUtf8 } from './request/charset.js';
export { parseJson } from './request/json.js';
export * from './request/messages.js';
export { payloadOf } from './request/payload.js';
export * from './request/upload.js';

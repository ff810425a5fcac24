export * from './intake.js';
export { toUtf8 } from './request/charset.js';
export { isJson, membersOf, parseJson } from './request/json.js';
export * from './request/messages.js';
export { payloadOf } from './request/payload.js';
export { traceOf } from './request/trace.js';
export * from './request/upload.js';
export { PayloadSchemas } from './schemas/payload-schemas.js';
export { Screening, type Inspect } from './screening.js';

import type { IncomingHttpHeaders } from 'node:http';

export interface Trace {
  traceparent?: string | undefined;
  tracestate?: string | undefined;
}

const TRACEPARENT = /^(?!ff)([0-9a-f]{2})(-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2})(-.*)?$/;
/** As much as W3C Trace Context asks everyone to pass on. */
const TRACESTATE = /^[\t\x20-\x7e]{1,512}$/;

/** The caller's trace. A malformed one is dropped, as the standard says: it is no reason to refuse a message. */
export function traceOf({ traceparent, tracestate }: IncomingHttpHeaders): Trace {
  if (typeof traceparent !== 'string') return {};
  const [, version, fields, rest] = TRACEPARENT.exec(traceparent) ?? [];
  if (fields === undefined || (version === '00' && rest !== undefined)) return {};
  const state = typeof tracestate === 'string' && TRACESTATE.test(tracestate) ? tracestate : undefined;
  return { traceparent: `00${fields}`, tracestate: state };
}

import { SECOND_MS } from '@hookstream/model';

/** `Date.parse` finds a date in almost anything, so the shape is checked first: HTTP's three, and RFC 3339. */
const DATE_WITH_ZONE =
  /^([a-z]+, \d\d?[ -][a-z]{3}[ -]\d{2,4} |\d{4}-\d\d-\d\dT)[\d:.]{8,} ?(GMT|UTC|Z|[+-]\d\d:?\d\d)$/i;
const ASCTIME = /^[a-z]{3} [a-z]{3} +\d\d? [\d:]{8} \d{4}$/i;

/** The wait that a `Retry-After` header asks for, or nothing when it cannot be read. */
export function retryAfterMs(header: string, now: number): number | undefined {
  const text = header.trim();
  if (/^\d+(\.\d+)?$/.test(text)) return Math.min(Math.ceil(Number(text) * SECOND_MS), Number.MAX_SAFE_INTEGER);
  const at = DATE_WITH_ZONE.test(text) ? Date.parse(text) : ASCTIME.test(text) ? Date.parse(`${text} GMT`) : NaN;
  return Number.isNaN(at) ? undefined : Math.max(0, at - now);
}

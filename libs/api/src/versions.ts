import type { IncomingHttpHeaders } from 'node:http';
import {
  HookstreamError,
  shortHash,
  type EventType,
  type Source,
  type Subscription,
  type Tenant,
} from '@hookstream/model';
import { canonicalJson } from './changes.js';

/** Whoever may read a resource sees its `etag`, so a credential or a hidden field counts only through `updatedAt`. */
const etagOf = (...parts: unknown[]) => shortHash(canonicalJson(parts), 16);

export const subscriptionEtag = ({ id, status, updatedAt }: Subscription) => etagOf(id, status, updatedAt);
export const sourceEtag = ({ name, updatedAt }: Source) => etagOf(name, updatedAt);
export const tenantEtag = (id: string, stored: Tenant | undefined) => etagOf(id, stored?.updatedAt);
/** Without what traffic changes. */
export const eventTypeEtag = ({ spreadUntil, deletingUntil, isShared, madeBy, ...type }: EventType) => etagOf(type);

/** A proxy that compresses answers marks their tags as weak, so `W/` is passed over. */
function lists(header: string, etag: string | undefined): boolean {
  const tags = header.split(',').map((tag) => tag.trim().replace(/^(?:W\/)?"(.*)"$/, '$1'));
  return etag !== undefined && (tags.includes('*') || tags.includes(etag));
}

/**
 * Judges `If-Match` and `If-None-Match` by a resource's `etag`, or by its absence. Call it inside the registry's
 * compare-and-set, so that of two edits of one version only one passes, whichever nodes they reach.
 */
export function requireVersion(headers: IncomingHttpHeaders, noun: string, etag: string | undefined): void {
  const { 'if-match': wanted, 'if-none-match': unwanted } = headers;
  const refusal = (cause: string) => new HookstreamError('PRECONDITION_FAILED', `The ${noun} ${cause}`);
  if (unwanted !== undefined && lists(unwanted, etag)) throw refusal('exists already');
  if (wanted === undefined || lists(wanted, etag)) return;
  throw refusal(etag === undefined ? 'does not exist' : 'has changed since it was read');
}

import { decodeText, isJsonType, jsonInForm } from '@hookstream/model';
import type { SentInput } from '../protocol.js';

/** A message, as an expression sees it. */
export interface Document {
  root: { type: string; tenant?: string; source?: string; payload?: unknown };
  /** The payload's text, when it is JSON. */
  json: string | undefined;
}

function decode(payload: Uint8Array, contentType?: string): string | undefined {
  try {
    const text = decodeText(payload, contentType);
    return text.includes('\0') ? undefined : text;
  } catch {
    return undefined;
  }
}

/** What is absent has no key, so that `$keys($)` and `$` as a transform show only what is there. */
export function documentOf({ type, tenant, source, contentType }: SentInput, payload: Uint8Array): Document {
  const root: Document['root'] = { type };
  if (tenant !== undefined) root.tenant = tenant;
  if (source !== undefined) root.source = source;
  // UTF-8 is tried first, since a payload that was posted as a string is sent so whatever its type declares.
  const text = decode(payload) ?? decode(payload, contentType);
  if (text === undefined) return { root, json: undefined };
  const json = isJsonType(contentType) ? text : jsonInForm(contentType, text);
  try {
    if (json !== undefined) return { root: Object.assign(root, { payload: JSON.parse(json) as unknown }), json };
  } catch {
    // Labelled JSON, but only text.
  }
  return { root: { ...root, payload: text }, json: undefined };
}

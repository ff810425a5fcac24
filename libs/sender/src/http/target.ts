import { type Basic, basicOfUrl } from '../auth/basic.js';

/** A URL, taken apart for sending. */
export interface Target {
  origin: string;
  path: string;
  basic: Basic | undefined;
}

/** The path comes from the text, because a URL parser resolves `..` and re-encodes, which breaks a signed URL. */
export function targetOf(url: string): Target {
  const parsed = new URL(url);
  const written = /^[^/]*\/\/[^/?#]*([^#]*)/.exec(url)?.[1] ?? '';
  const path = written.replace(/[^\x21-\x7e]+/g, encodeURIComponent);
  return { origin: parsed.origin, path: path.startsWith('/') ? path : `/${path}`, basic: basicOfUrl(parsed) };
}

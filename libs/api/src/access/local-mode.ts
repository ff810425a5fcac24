import type { IncomingHttpHeaders } from 'node:http';
import { HookstreamError } from '@hookstream/model';

const LOOPBACK = /^(?:(?:[\w-]+\.)*localhost\.?|127(?:\.\d{1,3}){1,3}|\[::1\])(:\d+)?$/i;

/** The port of a loopback `host:port`, as `:3333` or empty. */
function loopbackPort(authority: string | undefined): string | undefined {
  const match = authority === undefined ? null : LOOPBACK.exec(authority);
  return match ? (match[1] ?? '') : undefined;
}

/**
 * With no key to ask for, any page in the developer's browser could use the API: by posting across sites, which
 * `Origin` shows, or by pointing its own name at 127.0.0.1, which `Host` shows.
 */
export function localModeRefusal({ host, origin }: IncomingHttpHeaders): HookstreamError | undefined {
  const port = loopbackPort(host);
  if (port === undefined) {
    const cure = 'call it as localhost, or set HOOKSTREAM_API_KEY';
    return new HookstreamError('FORBIDDEN', `In local mode the Host header must be a loopback one: ${cure}`);
  }
  if (origin === undefined || loopbackPort(origin.replace(/^https?:\/\//, '')) === port) return undefined;
  return new HookstreamError('FORBIDDEN', "Local mode refuses a request whose Origin is another site's");
}

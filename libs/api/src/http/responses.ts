import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { finished } from 'node:stream';
import { LogError } from '@hookstream/log';
import {
  ERROR_STATUS,
  HookstreamError,
  KIB,
  RateLimitedError,
  SECOND_MS,
  type ErrorCode,
  type ErrorResponse,
  type Logger,
} from '@hookstream/model';

export const JSON_TYPE = 'application/json; charset=utf-8';

const HEADERS_BY_CODE: Partial<Record<ErrorCode, OutgoingHttpHeaders>> = {
  AUTH_FAILED: { 'www-authenticate': 'Bearer' },
  UNAVAILABLE: { 'retry-after': '1' },
};

/** Not Express's `json`, which also hashes each answer for an ETag. */
export function respond(response: ServerResponse, status: number, text: string, contentType = JSON_TYPE): void {
  // A string that waits for a slow reader is held twice: as itself, and as its bytes.
  const body = text.length > 16 * KIB ? Buffer.from(text) : text;
  response.writeHead(status, {
    'content-type': contentType,
    'content-length': Buffer.byteLength(body),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  });
  if (response.req.complete) return void response.end(body);
  // Ending may close the socket, and a caller that is still sending would see a broken pipe instead of the answer.
  response.write(body);
  finished(response.req.resume(), () => response.end());
}

export function envelopeOf({ code, message, details }: HookstreamError): string {
  return JSON.stringify({ success: false, error: { code, message, details } } satisfies ErrorResponse);
}

function refusalFor(error: unknown, logger: Logger): HookstreamError {
  if (error instanceof HookstreamError) return error;
  if (error instanceof URIError) return new HookstreamError('INVALID_REQUEST', 'The path has a broken percent-escape');
  if (error instanceof LogError) {
    return error.code === 'too_large'
      ? new HookstreamError('PAYLOAD_TOO_LARGE', `The log refuses a record of this size: ${error.message}`)
      : new HookstreamError('UNAVAILABLE', `The log is not available: ${error.message}`);
  }
  logger.error({ err: error }, 'A request failed unexpectedly');
  return new HookstreamError('UNAVAILABLE', "The request failed unexpectedly; the server's log has the cause");
}

export function respondWithError(response: ServerResponse, error: unknown, logger: Logger): void {
  const refusal = refusalFor(error, logger);
  if (response.headersSent) return void response.destroy();
  for (const [name, value = ''] of Object.entries(HEADERS_BY_CODE[refusal.code] ?? {})) response.setHeader(name, value);
  if (refusal instanceof RateLimitedError) {
    response.setHeader('retry-after', Math.max(1, Math.ceil(refusal.retryAfterMs / SECOND_MS)));
  }
  respond(response, ERROR_STATUS[refusal.code], envelopeOf(refusal));
}

import { z } from 'zod';

export const ERROR_STATUS = {
  INVALID_REQUEST: 400,
  URL_NOT_ALLOWED: 400,
  AUTH_FAILED: 401,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  CONFLICT: 409,
  PRECONDITION_FAILED: 412,
  PAYLOAD_TOO_LARGE: 413,
  SCHEMA_VIOLATION: 422,
  LIMIT_REACHED: 422,
  RATE_LIMITED: 429,
  UNAVAILABLE: 503,
} as const;

export type ErrorCode = keyof typeof ERROR_STATUS;

export const errorDetailSchema = z.object({ path: z.string(), message: z.string() });
export type ErrorDetail = z.infer<typeof errorDetailSchema>;

/** A refusal whose code and words are meant for the caller. */
export class HookstreamError extends Error {
  override readonly name = 'HookstreamError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly details: ErrorDetail[] = [],
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** A refusal that will pass by itself. */
export class RateLimitedError extends HookstreamError {
  constructor(
    message: string,
    readonly retryAfterMs: number,
  ) {
    super('RATE_LIMITED', message);
  }
}

export function fieldError(path: string, message: string, code: ErrorCode = 'INVALID_REQUEST'): HookstreamError {
  return new HookstreamError(code, `${path}: ${message}`, [{ path, message }]);
}

/** Stops a start. Its message is the one line that the operator sees: the cause, then the cure. */
export class StartError extends Error {
  override readonly name = 'StartError';
}

export type LogErrorCode =
  /** Worth retrying: no connection, no leader, a time-out, a full disk. */
  | 'unavailable'
  | 'unknown_topic'
  /** The topic is missing, and this log may make none. */
  | 'not_made'
  /** The brokers will not make this topic or these partitions. The message has their words. */
  | 'refused'
  | 'too_large'
  /** A record's time is too far from the broker's clock. */
  | 'wrong_time'
  /** The login failed, or a permission is missing. The message names the operation and the resource. */
  | 'denied'
  /** A `Writer` holds as much as it may. */
  | 'full'
  | 'closed';

/** A failure of Kafka or of the embedded log. */
export class LogError extends Error {
  override readonly name = 'LogError';

  constructor(
    readonly code: LogErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

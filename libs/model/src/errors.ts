import { z } from 'zod';

export const ERROR_STATUS = {
  INVALID_REQUEST: 400,
  URL_NOT_ALLOWED: 400,
  AUTH_FAILED: 401,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  CONFLICT: 409,
  PAYLOAD_TOO_LARGE: 413,
  SCHEMA_VIOLATION: 422,
  LIMIT_REACHED: 422,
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

export function fieldError(path: string, message: string, code: ErrorCode = 'INVALID_REQUEST'): HookstreamError {
  return new HookstreamError(code, `${path}: ${message}`, [{ path, message }]);
}

/** Stops a start. Its message is the one line that the operator sees: the cause, then the cure. */
export class StartError extends Error {
  override readonly name = 'StartError';
}

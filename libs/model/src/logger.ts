type LogLine = (fields: object, message: string) => void;

/** The part of pino that the libraries use. */
export interface Logger {
  debug: LogLine;
  info: LogLine;
  warn: LogLine;
  error: LogLine;
}

const drop: LogLine = () => undefined;
export const silentLogger: Logger = { debug: drop, info: drop, warn: drop, error: drop };

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

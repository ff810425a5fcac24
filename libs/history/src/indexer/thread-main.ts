import { rmSync } from 'node:fs';
import type { MessagePort } from 'node:worker_threads';
import { messageOf, type Logger } from '@hookstream/model';
import { FatalError, notify, serveCalls } from '@hookstream/threads';
import { openHistoryIndex, type HistoryIndex } from '../tables/history-index.js';
import type { LogLine, Request } from './protocol.js';

const isDamage = (error: unknown) =>
  error instanceof Error && 'code' in error && /CORRUPT|NOTADB/.test(String(error.code));

/** The body of the index's threads. An index that cannot be opened, or is damaged, ends it, and another is started. */
export function serveIndex(port: MessagePort): void {
  const forward = (level: keyof Logger) => (fields: object, line: string) =>
    notify<LogLine>(port, { level, fields, line });
  const logger = { debug: forward('debug'), info: forward('info'), warn: forward('warn'), error: forward('error') };
  let open: { index: HistoryIndex; file: string } | undefined;

  serveCalls(port, (request: Request): unknown => {
    try {
      if ('method' in request) return open && Reflect.apply(open.index[request.method], undefined, request.args);
      open = { index: openHistoryIndex(request.settings, logger), file: request.settings.file };
      return undefined;
    } catch (error) {
      if (!open) throw new FatalError(messageOf(error), { cause: error });
      if (!isDamage(error)) throw error;
      for (const suffix of ['', '-wal', '-shm']) rmSync(open.file + suffix, { force: true });
      throw new FatalError(`its file was damaged, and is being rebuilt: ${messageOf(error)}`, { cause: error });
    }
  });
}

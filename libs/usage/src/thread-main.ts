import type { MessagePort } from 'node:worker_threads';
import { indexFaultOf, removeIndexFile } from '@hookstream/log/index-file';
import { messageOf, silentLogger } from '@hookstream/model';
import { FatalError, notify, serveCalls } from '@hookstream/threads';
import { UsageIndex, type IndexSettings } from './usage-index.js';

export type Method = keyof UsageIndex;

/** The first request holds the thread's settings, and each later one a method of the index. */
export type Request = { settings: IndexSettings } | { method: Method; args: unknown[] };

/** A line for the node's log. */
export type Warning = [fields: object, line: string];

/** The body of the usage thread. Any fault of its file ends it, since what it holds in memory may no longer match. */
export function serveUsage(port: MessagePort): void {
  const logger = { ...silentLogger, warn: (...warning: Warning) => notify(port, warning) };
  let open: { index: UsageIndex; file: string } | undefined;

  serveCalls(port, (request: Request): unknown => {
    try {
      if ('method' in request) return open && Reflect.apply(open.index[request.method], undefined, request.args);
      open = { index: new UsageIndex(request.settings, logger), file: request.settings.file };
      return undefined;
    } catch (error) {
      const fault = indexFaultOf(error);
      if (open && !fault) throw error;
      if (open && fault === 'damaged') removeIndexFile(open.file);
      throw new FatalError(messageOf(error), { cause: error });
    }
  });
}

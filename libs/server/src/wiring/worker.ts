import { join } from 'node:path';
import type { DeliveryObserver } from '@hookstream/delivery';
import type { RetryPolicy } from '@hookstream/model';
import { startWorker, type Worker } from '@hookstream/worker';
import type { NodeContext } from '../context.js';
import { explainIndexFault } from '../data-folder.js';
import type { Outbound } from './outbound.js';

export const retryOf = (settings: NodeContext['settings']): RetryPolicy => ({
  attempts: settings.retryAttempts,
  initialMs: settings.retryInitialMs,
  factor: settings.retryFactor,
  maxMs: settings.retryMaxMs,
});

export function startWorkerRole(
  context: NodeContext,
  { send, expressions }: Outbound,
  observer: DeliveryObserver,
): Worker {
  const { settings, folder, log, registry, clock, logger, lifecycle, problems } = context;
  const { timeoutMs, idempotencyWindowMs, endpointConcurrency, disableAfterMs } = settings;
  const retry = retryOf(settings);
  const worker = startOrExplain({
    log,
    registry,
    send,
    expressions,
    clock,
    logger,
    observer,
    problems,
    node: {
      get id() {
        return folder.nodeId;
      },
      roles: settings.roles,
    },
    indexFile: join(folder.path, 'delivery.db'),
    settings: { retry, timeoutMs, idempotencyWindowMs, endpointConcurrency, disableAfterMs },
  });
  // The drain begins with the signal, beside the API's, so that a slow caller cannot use up the attempts' time.
  const drain = () => worker.stop(settings.drainTimeoutMs);
  lifecycle.stopRequested.then(drain).catch(() => undefined);
  return lifecycle.add('worker', worker, async () => {
    if (!(await drain())) throw new Error('HOOKSTREAM_DRAIN_TIMEOUT passed; what was in flight will be sent again');
  });
}

const startOrExplain: typeof startWorker = (options) => {
  try {
    return startWorker(options);
  } catch (cause) {
    throw explainIndexFault(options.indexFile, cause);
  }
};

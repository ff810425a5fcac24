import type { Log } from '@hookstream/log';
import type { Clock, Expressions, Logger, RetryPolicy, Send } from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import type { DeliveryObserver } from './observer.js';

export interface DeliverySettings {
  retry: RetryPolicy;
  timeoutMs: number;
  idempotencyWindowMs: number;
  /** Attempts in flight to one endpoint from this worker. */
  endpointConcurrency: number;
}

/** What a worker is given. Each of its parts picks what it needs. */
export interface Given {
  log: Log;
  registry: Registry;
  send: Send;
  expressions: Expressions;
  clock: Clock;
  logger: Logger;
  observer: DeliveryObserver;
  settings: DeliverySettings;
}

import type { BackgroundTasks, Log } from '@hookstream/log';
import type {
  Attempt,
  Clock,
  DeadLetter,
  Delivery,
  Expressions,
  Logger,
  OutcomeEntry,
  Problems,
  RetryPolicy,
  Send,
} from '@hookstream/model';
import type { Registry } from '@hookstream/registry';

export interface DeliverySettings {
  retry: RetryPolicy;
  timeoutMs: number;
  idempotencyWindowMs: number;
  /** Attempts in flight to one endpoint from this worker. */
  endpointConcurrency: number;
  /** For subscriptions that have none of their own. */
  disableAfterMs?: number | undefined;
}

/** Told what the worker does, for metrics, traces and plug-ins. Each call must be quick, and must not throw. */
export interface DeliveryObserver {
  /** `status` is what the attempt made of the delivery. */
  attempted?(delivery: Delivery, attempt: Attempt, status: OutcomeEntry['status']): void;
  deadLettered?(letter: DeadLetter): void;
}

/** What a worker depends on. Each of its classes picks what it needs. */
export interface WorkerDeps {
  log: Log;
  registry: Registry;
  send: Send;
  expressions: Expressions;
  clock: Clock;
  logger: Logger;
  observer: DeliveryObserver;
  problems: Problems;
  settings: DeliverySettings;
  tasks: BackgroundTasks;
}

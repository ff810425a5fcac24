export { testSubscription, type TestMessage } from './attempt/test-subscription.js';
export type { DeliverySettings } from './given.js';
export type { DeliveryObserver } from './observer.js';
export { startWorker, type Worker, type WorkerLoad, type WorkerOptions } from './worker.js';

import type { Attempt, DeadLetter, Delivery, OutcomeEntry, Subscription } from '@hookstream/model';

/** Told what the worker does, for metrics and alerts. Each call must be quick, and must not throw. */
export interface DeliveryObserver {
  /** `status` is what the attempt made of the delivery. */
  attempted?(delivery: Delivery, attempt: Attempt, status: OutcomeEntry['status']): void;
  deadLettered?(letter: DeadLetter): void;
  /** Called on the one node whose write opened or closed the breaker. */
  breakerChanged?(endpoint: string, state: 'open' | 'closed'): void;
  /** `cause` is the delivery that got the 410. */
  subscriptionDisabled?(subscription: Subscription, cause: Delivery): void;
}

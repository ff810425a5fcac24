import type { DeliveryObserver } from '@hookstream/delivery';
import { Intake } from '@hookstream/ingest';
import { Alerts, type Metrics } from '@hookstream/monitoring';
import type { Plugins } from '@hookstream/plugins';
import type { NodeContext } from '../context.js';

/** Called before the worker starts, so that alerts stop after it, and what its drain raises is still sent. */
export function startAlerts({ log, registry, clock, logger, lifecycle }: NodeContext): Alerts {
  // Its own, since a worker may have no ingest role, and callers may have filled that one's buffer.
  const intake = lifecycle.add("alerts' intake", new Intake({ log, registry, clock, logger }), (part) => part.close());
  return lifecycle.add('alerts', new Alerts({ intake, registry, clock, logger }), (part) => part.stop());
}

export function deliveryObserver(
  { tracing }: NodeContext,
  alerts: Alerts,
  { traffic }: Metrics,
  plugins: Plugins,
): DeliveryObserver {
  const watching = plugins.observer();
  return {
    attempted(delivery, attempt, status) {
      traffic.attempted(delivery, attempt);
      watching?.attempted(delivery, attempt, status);
    },
    deadLettered(letter) {
      traffic.deadLettered(letter);
      alerts.deadLettered(letter);
      tracing?.deadLettered(letter);
      watching?.deadLettered(letter);
    },
    breakerChanged: (endpoint, state) => alerts.breakerChanged(endpoint, state),
    subscriptionDisabled: (subscription, cause) => alerts.subscriptionDisabled(subscription, cause),
  };
}

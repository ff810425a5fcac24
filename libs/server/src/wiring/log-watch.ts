import { keyOf, type Loss } from '@hookstream/log';
import { DAY_MS, every, SECOND_MS } from '@hookstream/model';
import type { NodeContext } from '../context.js';

const LOOK_EVERY_MS = SECOND_MS;
/** Nothing mends a loss, so its problem lasts for as long as an operator may take to see it. */
const LOSS_SHOWN_MS = DAY_MS;

/** Makes a problem of each loss that a reader of the log finds. Returns the function for those that others find. */
export function watchLosses({ log, registry, problems, clock }: NodeContext): (loss: Loss) => void {
  const shown = new Map<string, { loss: Loss; cancel: () => void }>();
  function report(loss: Loss): void {
    if (loss.topic === registry.topics.heartbeats.name) return;
    const subject = keyOf(loss);
    const known = shown.get(subject);
    // Several readers find one cut, and the one that had come furthest knows best.
    if (known?.loss.offset === loss.offset && known.loss.records >= loss.records) return;
    known?.cancel();
    const cancel = clock.after(LOSS_SHOWN_MS, () => {
      shown.delete(subject);
      problems.clear('records_lost', subject);
    });
    shown.set(subject, { loss, cancel });
    const cause =
      loss.cause === 'cut'
        ? `the log lost the end of ${subject}: at least ${loss.records} records, from offset ${loss.offset} on`
        : `retention removed ${loss.records} records of ${subject} before they were read, from offset ${loss.offset} on`;
    problems.report({ kind: 'records_lost', subject, cause });
  }
  log.onLoss(report);
  return report;
}

/** Reports a broker that does not answer fetches, or makes this node wait for a quota. */
export function watchBrokers({ log, problems, clock, lifecycle }: NodeContext): void {
  function look(): void {
    const failure = log.readFailure?.();
    const cause = failure === undefined ? log.quota?.() : `records cannot be fetched (${failure})`;
    if (cause === undefined) problems.clear('broker_slow');
    else problems.report({ kind: 'broker_slow', cause, unready: failure !== undefined });
  }
  if (log.shared) lifecycle.add('broker watch', every(clock, LOOK_EVERY_MS, look), (stop) => stop());
}

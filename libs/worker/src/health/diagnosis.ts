import type { Symptoms } from '@hookstream/delivery';
import { SECOND_MS, STUCK_AFTER_MS, type Problem, type Watchdog } from '@hookstream/model';

const INDEX_FAILING_AFTER_MS = 4 * SECOND_MS;
/** A little longer than a cluster takes to replace a dead leader. */
const WRITES_FAILING_AFTER_MS = 13 * SECOND_MS;

/** Something that keeps a worker from all of its work. */
export interface Fault {
  kind: 'index_failing' | 'writes_failing';
  cause: string;
  isDamage?: boolean;
}

export function faultOf({ failures, delays }: Symptoms): Fault | undefined {
  const damage = failures.find(({ ofIndex }) => ofIndex === 'damaged');
  if (damage) return damageFault(damage.cause);
  const index = failures.find(({ ofIndex, lastedMs }) => ofIndex && lastedMs >= INDEX_FAILING_AFTER_MS);
  if (index) return indexFault(index.cause);
  const delay = delays.find(({ isHeld, waitedMs }) => !isHeld && waitedMs >= WRITES_FAILING_AFTER_MS);
  return delay && writeFault(delay.cause);
}

const damageFault = (cause: string): Fault => ({
  kind: 'index_failing',
  cause: `the delivery index is damaged, and is being rebuilt (${cause})`,
  isDamage: true,
});

export const indexFault = (cause: string): Fault => ({
  kind: 'index_failing',
  cause: `the delivery index cannot be used (${cause})`,
});

export const writeFault = (cause: string): Fault => ({
  kind: 'writes_failing',
  cause: `the log does not take this worker's writes (${cause})`,
});

/** The records that are held, and the work that has not moved for a minute, with the likeliest cause. */
export function troublesOf({ failures, delays, dueWork }: Symptoms, watchdog: Watchdog): Problem[] {
  const held = delays.filter(({ isHeld }) => isHeld);
  const hint = delays.find(({ waitedMs }) => waitedMs >= WRITES_FAILING_AFTER_MS)?.cause ?? failures[0]?.cause;
  const stuck = watchdog.stuckAmong(dueWork).map(({ subject, cause }) => ({
    subject,
    cause: `${subject} has not moved for over a minute: ${cause}${hint === undefined ? '' : ` (${hint})`}`,
  }));
  const failing = failures
    .filter(({ ofIndex, lastedMs }) => !ofIndex && lastedMs >= STUCK_AFTER_MS)
    .map(({ what, cause }) => ({
      subject: what,
      cause: `the worker has failed for over a minute to ${what} (${cause})`,
    }));
  return [
    ...held.map(({ topic, cause }): Problem => {
      return { kind: 'write_refused', subject: topic, cause: `a record is held until ${topic} takes it (${cause})` };
    }),
    ...[...stuck, ...failing].map((problem): Problem => ({ kind: 'work_stuck', ...problem })),
  ];
}

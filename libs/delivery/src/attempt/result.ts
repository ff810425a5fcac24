import type { Attempt, DeadReason, Progress } from '@hookstream/model';

/** Where a delivery stands after its turn, which may or may not have made an attempt. */
export type Result = { progress: Progress; attempt?: Attempt } & (
  { status: 'pending' | 'delivered' | 'cancelled' | 'filtered' } | { status: 'dead'; reason: DeadReason }
);

/** A delivery given up with no attempt. Without `error`, the last attempt's stays. */
export function givenUp(reason: DeadReason, progress: Progress, error?: string): Result {
  return { status: 'dead', reason, progress: { ...progress, lastError: error ?? progress.lastError } };
}

export function disabled(progress: Progress): Result {
  return givenUp('disabled', progress, progress.lastError ?? 'The subscription is disabled');
}

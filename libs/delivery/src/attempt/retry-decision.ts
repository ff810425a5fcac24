import {
  backoffMs,
  retryAfterWaitMs,
  SECOND_MS,
  type DeadReason,
  type Outcome,
  type RetryPolicy,
} from '@hookstream/model';

export type RetryDecision =
  | { status: 'delivered' }
  /** `costMs` is what the wait counts against the delivery's deadline. */
  | { status: 'pending'; waitMs: number; costMs: number }
  | { status: 'dead'; reason: DeadReason };

/** A delivery's attempts so far, the last included. */
export interface History {
  attempts: number;
  /** How many were 429s while others got through, which the schedule does not count, and whether the last was. */
  excused?: number | undefined;
  isExcused?: boolean;
  isOverdue?: boolean;
}

/** A busy receiver refuses any message now and then, so the first few such refusals cost a delivery nothing. */
const FREE_EXCUSES = 3;

/** The one place that says whether a delivery is tried again, and after how long. `random` is from 0 to 1. */
export function decideRetry(outcome: Outcome, history: History, policy: RetryPolicy, random: number): RetryDecision {
  if (outcome.kind === 'answered') {
    if (outcome.statusCode >= 200 && outcome.statusCode < 300) return { status: 'delivered' };
    if (outcome.statusCode === 410) return { status: 'dead', reason: 'gone' };
    if (policy.giveUpOn?.includes(outcome.statusCode)) return { status: 'dead', reason: 'refused' };
  } else if (outcome.cause === 'blocked') return { status: 'dead', reason: 'blocked_address' };
  const { attempts, excused = 0, isExcused, isOverdue } = history;
  const askedMs = retryAfterWaitMs(outcome);
  const step = isExcused ? excused - FREE_EXCUSES : attempts - excused;
  if (step <= 0)
    return { status: 'pending', waitMs: Math.max(askedMs, Math.min(policy.initialMs, SECOND_MS)), costMs: 0 };
  if (!isExcused && step >= policy.attempts) return { status: 'dead', reason: 'exhausted' };
  if (isOverdue) return { status: 'dead', reason: 'expired' };
  const waitMs = Math.max(askedMs, backoffMs(policy, step, random));
  // A schedule's own waits never cost more than its span in all, so the deadline does not cut it short.
  return { status: 'pending', waitMs, costMs: isExcused ? waitMs : Math.min(waitMs, backoffMs(policy, step, 0.5)) };
}

import { backoffMs, LIMITS, type DeadReason, type Outcome, type RetryPolicy } from '@hookstream/model';

export type Decision =
  { status: 'delivered' } | { status: 'pending'; waitMs: number } | { status: 'dead'; reason: DeadReason };

/** The one place that says what an attempt's outcome means for its delivery. `random` is from 0 to 1. */
export function decide(outcome: Outcome, attempt: number, policy: RetryPolicy, random: number): Decision {
  if (outcome.kind === 'answered') {
    if (outcome.statusCode >= 200 && outcome.statusCode < 300) return { status: 'delivered' };
    if (outcome.statusCode === 410) return { status: 'dead', reason: 'gone' };
  } else if (outcome.cause === 'blocked') return { status: 'dead', reason: 'blocked_address' };
  if (attempt >= policy.attempts) return { status: 'dead', reason: 'exhausted' };
  return { status: 'pending', waitMs: Math.max(backoffMs(policy, attempt, random), askedWaitMs(outcome)) };
}

/** How long the subscriber asked to be left alone. */
export function askedWaitMs(outcome: Outcome): number {
  if (outcome.kind !== 'answered' || (outcome.statusCode !== 429 && outcome.statusCode !== 503)) return 0;
  return Math.min(outcome.retryAfterMs ?? 0, LIMITS.retryAfterMs);
}

/** What an outcome says of the endpoint itself. A 4xx shows that it is up, and a request never made shows nothing. */
export function signOfLife(outcome: Outcome): 'up' | 'down' | undefined {
  if (outcome.kind === 'answered') return outcome.statusCode >= 500 ? 'down' : 'up';
  return outcome.cause === 'blocked' || outcome.cause === 'local' ? undefined : 'down';
}

import { compiled, isFromWrongClock, progressSchema, recordIdOf, type Progress } from '@hookstream/model';
import { isPaused, isVoid } from '../attempt/may-send.js';
import type { WorkerDeps } from '../deps.js';
import { State, type Row } from './schema.js';

export const parseProgress = (json: string): Progress => compiled(progressSchema).parse(JSON.parse(json));

export type Facts = Pick<Row, 'key' | 'lock' | 'endpoint' | 'tenant' | 'eventType' | 'acceptedAt' | 'behind'>;

type StandingDeps = Pick<WorkerDeps, 'registry' | 'clock'>;

export interface Standing {
  state: number;
  progress: Progress;
  /** Of one that is `Ending`. `settled`: its end is recorded already. */
  end?: 'settled' | 'cancelled' | 'disabled';
}

/**
 * The one rule for where a waiting delivery stands. Every owner comes to the same from the log, the registry and the
 * time, so a pause, a deletion, an erasure or a "retry now" writes nothing for each delivery, and a crash cannot leave one half done.
 */
export function standingOf({ registry, clock }: StandingDeps, facts: Facts, known: Progress): Standing {
  const now = clock.now();
  const { endpoint, eventType, acceptedAt } = facts;
  const encrypted = facts.lock === null ? undefined : { lock: facts.lock };
  const message = {
    recordId: recordIdOf(facts.key),
    tenant: facts.tenant || undefined,
    eventType,
    acceptedAt,
    encrypted,
  };
  const end = known.end ?? (isVoid(registry, endpoint, message) ? 'cancelled' : undefined);
  if (end) return { state: State.Ending, progress: known, end };
  const subscription = registry.subscriptions.get(endpoint);
  const progress = broughtForward(known, subscription?.retryRound, now);
  if (facts.behind) return { state: State.Behind, progress };
  if (isPaused(registry, endpoint, message)) return { state: State.Paused, progress };
  const isDue = progress.dueAt <= now;
  // One that is scheduled for later waits, or its replay would be early.
  if (subscription?.status === 'disabled' && (isDue || progress.attempts > 0))
    return { state: State.Ending, progress, end: 'disabled' };
  return { state: isDue ? State.Due : State.Later, progress };
}

export const standingOfRow = (deps: StandingDeps, row: Row) => standingOf(deps, row, parseProgress(row.progress));

/** Corrects a retry from before a "retry now" or a change of URL, and a time that a clock set while it was ahead. */
function broughtForward(progress: Progress, round: number | undefined, now: number): Progress {
  const { attempts, dueAt, setAt = now, hurriedAt = 0 } = progress;
  const isOverruled = attempts > 0 && (progress.round ?? 0) < (round ?? 0);
  if (!isOverruled && !isFromWrongClock(setAt, now)) return progress;
  const earlier = isOverruled ? { dueAt: Math.min(dueAt, now), round } : { dueAt: dueAt - (setAt - now) };
  // `hurriedAt` makes it outrank what the log has for this attempt.
  return { ...progress, ...earlier, setAt: now, hurriedAt: Math.max(now, hurriedAt + 1) };
}
